import re

import pytest

from fairtick.coordinator.billing.period import Period
from fairtick.coordinator.billing.report import render_report
from fairtick.coordinator.ledger.records import Catch, Event
from fairtick.protocol.rules import Rules
from fairtick.protocol.text import printable
from tests.coordinator.billing.ledgers import HOSTILE_NAMES, Books, homes


def write_report(folder, names):
    with Books(Rules("energy", "core", rule="fourier")) as books:
        for sample in homes(names, minutes=60):
            books.settle(sample)
        books.skip(names, names[0])
        books.add_event(Event(3, "away", names[0], names[1]))
        books.add_catch(Catch(3, 0, names[0], "sum", names[1] + names[-1]))
        path = folder / "report.html"
        path.write_text(render_report(Period(books), lambda: books.game), encoding="utf-8")
        return path.as_uri(), books.bills()[0]


@pytest.mark.parametrize("width", [1200, 360])
@pytest.mark.parametrize("size", [4, 20])
def test_it_fits_the_screen_and_shows_the_bills(visit, tmp_path, size, width):
    url, bills = write_report(tmp_path, [f"home{i}" for i in range(size)])
    page = visit(url, width)
    payoffs = page.locator("#members tbody td:nth-of-type(1)").all_inner_texts()
    assert payoffs[:-1] == [bill["payoff"] for bill in bills]
    assert page.locator(".statement .due strong").all_inner_texts() == [
        bill["due_to_community"].lstrip("-") for bill in bills
    ]
    assert page.locator("#members .scroll").evaluate("e => e.scrollWidth <= e.clientWidth")
    for chart in ("#value path", "#game path.main"):
        box = page.locator(chart).bounding_box()
        assert box["width"] > 50
        assert box["height"] > 5


def test_each_statement_prints_on_a_page_of_its_own(visit, tmp_path):
    page = visit(write_report(tmp_path, list("abcd"))[0])

    def sheets():
        return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))

    with_statements = sheets()
    page.locator(".statement").evaluate_all("all => all.forEach(one => one.remove())")
    assert with_statements == sheets() + 4


def test_names_stay_text(visit, tmp_path):
    names = [*HOSTILE_NAMES, "W" * 120]
    page = visit(write_report(tmp_path, names)[0], 360)
    assert page.locator(".statement h2").all_inner_texts() == list(map(printable, names))
    assert page.locator("#caught bdi").all_inner_texts() == [names[0], names[1] + names[-1]]
    assert page.locator("script, img").count() == 0
