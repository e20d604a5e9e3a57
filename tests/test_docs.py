import re
import shlex

import pytest
from commands import run_command, write_tidy_csv
from conftest import ROOT

import exceedance as ex

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES += [ROOT / folder / "README.md" for folder in ("examples", "notebooks")]
# Setting up and testing, which .ci/run does itself.
SET_UP = ("make ", "source .venv/bin/activate")


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def city_csv(tmp_path_factory):
    city = ex.simulate_city(days=396, stations=3)
    return write_tidy_csv(city, tmp_path_factory.mktemp("docs") / "city.csv")


@pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.stem)
def test_the_examples_run(page, city_csv, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "city.csv").symlink_to(city_csv)
    names = {}
    for number, (language, code) in enumerate(blocks(page), start=1):
        assert language in ("python", "toml", "sh")
        commands = code.splitlines() if language == "sh" else []
        if language == "python":
            exec(compile(code, f"{page.name}, example {number}", "exec"), names)
        elif language == "toml":
            (tmp_path / "study.toml").write_text(code)
            if "exceedance run study.toml" not in page.read_text():
                commands = ["exceedance run study.toml --out out"]
        for command in (line for line in commands if not line.startswith(SET_UP)):
            program, *arguments = shlex.split(command, comments=True)
            outcome = run_command(capsys, *arguments)
            assert (program, outcome.status) == ("exceedance", 0), outcome.err


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    code = r"```.*?```|`[^`\n]*`|^ {4}[^\n]*"
    text = re.sub(code, "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("module", [ex, ex.datasets, ex.posterior, ex.reporting])
def test_the_api_page_lists_every_public_name(module):
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in module.__all__ if f"`{name}`" not in page] == []
