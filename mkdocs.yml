# `make docs` gathers the pages into docs_dir first.
site_name: exceedance
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false # so that the site also opens from the disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

extra_css: [docs/manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions: [admonition, pymdownx.highlight, pymdownx.superfences, toc]

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      include_source: true
      cache: false
  - mkdocstrings:
      handlers:
        python:
          paths: [build/source]
          options:
            docstring_style: numpy
            # Signatures are made at import, unseen by mkdocstrings. The tests check the names.
            docstring_options: {warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: README.md
  - Getting started: [docs/install.md, docs/data.md, docs/screening.md, docs/studies.md, examples/README.md]
  - An agency's jobs:
      - docs/compliance.md
      - docs/outlook.md
      - docs/patterns.md
      - docs/indices.md
      - docs/maps.md
      - docs/trends.md
      - docs/forecast.md
      - docs/operation.md
      - docs/public-page.md
      - docs/guidance.md
      - docs/verification.md
  - A statistician's models:
      - docs/forecaster.md
      - docs/field.md
      - docs/space-time.md
      - docs/hmm.md
      - docs/next-day.md
      - docs/own-models.md
      - docs/posterior.md
      - docs/priors.md
      - docs/comparison.md
      - docs/calibration.md
      - docs/scale.md
  - Notebooks:
      - notebooks/README.md
      - notebooks/tour.ipynb
      - notebooks/tomorrow.ipynb
      - notebooks/maps.ipynb
      - notebooks/trends.ipynb
      - notebooks/own-model.ipynb
      - notebooks/model-comparison.ipynb
      - notebooks/mexico-city.ipynb
      - notebooks/rome-hmm.ipynb
      - notebooks/graz-brno.ipynb
      - notebooks/berlin-ozone.ipynb
  - Reference:
      - docs/standards.md
      - docs/api.md
      - reference/exceedance.md
      - reference/results.md
      - reference/posterior.md
      - reference/reporting.md
      - reference/datasets.md
      - docs/figures.md
      - docs/architecture.md
      - docs/compatibility.md
      - CHANGELOG.md
