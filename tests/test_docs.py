"""The manual against the product."""

import re

import pytest

from fairtick.deploy.cli import COMMANDS
from tests.deploy.processes import succeed
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page_and_the_manual_every_command():
    readme, manual = PAGES[0].read_text(), "".join(page.read_text() for page in PAGES)
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [command for command in COMMANDS if f"fairtick {command}" not in manual] == []


def test_the_faults_example_gives_the_summary_that_its_page_shows(tmp_path):
    page = (ROOT / "docs/faults.md").read_text()
    (tmp_path / "faults.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    init, simulate = re.findall(r"^fairtick (.*)", page, re.MULTILINE)[:2]
    succeed(*init.split(), cwd=tmp_path)
    summary = succeed(*simulate.split(), cwd=tmp_path).stdout
    shown = re.search(r"```\n(Faults\n.*?)```", page, re.DOTALL)[1]
    # The counts follow the solver's last digits, which vary with the processor.
    assert re.sub(r"\d[\d,]*", "N", shown) in re.sub(r"\d[\d,]*", "N", summary)
