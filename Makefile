# Every target sets up its own environment in .venv. PYTHON=... picks the interpreter.
VENV := .venv
BIN := $(VENV)/bin
FOLDERS := core inference models monitoring posterior reporting
TYPED := build/typed
# Two single-threaded test workers beat one that competes with its own BLAS threads.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/python -P -m pytest -n 2 --dist loadfile --no-loadscope-reorder
# Four folders whole. Most tests of the other two fit a model or run a study, so a few are named.
QUICK := tests/models tests/monitoring tests/posterior tests/reporting \
	$(addprefix tests/inference/,test_outlook.py test_storage.py trend/test_recovery.py) \
	$(addprefix tests/exceedance/,test_docstrings.py cli/test_inferred.py studies/test_output.py)

.PHONY: demo test quick lint notebooks refresh-notebooks docs environment clean

demo: $(VENV)/.has-core
	$(BIN)/exceedance demo --out out/demo

test: $(VENV)/.has-test
	$(PYTEST) $(ARGS)

quick: $(VENV)/.has-test
	$(PYTEST) -m "not slow" $(QUICK) $(ARGS)

refresh-notebooks: STORE := --store
notebooks refresh-notebooks: $(VENV)/.has-docs
	ls notebooks/*.ipynb | PATH="$(CURDIR)/$(BIN):$$PATH" $(ONE_THREAD) \
		EXCEEDANCE_DATA="$$(cd "$${EXCEEDANCE_DATA:-../shared/data}" && pwd)" \
		xargs -P 2 -n 1 $(BIN)/python scripts/run_notebook.py $(STORE)

docs: $(VENV)/.has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python scripts/build_manual.py

# Type checkers do not follow setuptools' package-dir mapping, so they get a tree of links.
lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TYPED)/exceedance && mkdir -p $(TYPED)/exceedance
	for item in exceedance/*.py exceedance/py.typed exceedance/cli exceedance/studies $(FOLDERS); do \
		ln -s "../../../$$item" $(TYPED)/exceedance/; done
	cd $(TYPED) && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p exceedance
	cd $(TYPED) && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache

# What all the targets need, in one installation.
environment: | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[test,lint,docs]'
	@touch $(foreach extra,core test lint docs,$(VENV)/.has-$(extra))

clean:
	rm -rf $(VENV) build dist out *.egg-info

$(BIN)/python:
	@python=$$(sh scripts/find-python) && "$$python" -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[$*]'
	@touch $@ $(VENV)/.has-core
