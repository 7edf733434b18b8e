import re
import socket
import subprocess
from contextlib import contextmanager

import pytest

from fairtick.coordinator.page import serve_page
from fairtick.deploy.synthetic import write_market
from fairtick.protocol.text import printable
from tests.coordinator.billing.ledgers import HOSTILE_NAMES
from tests.coordinator.page.snapshots import snapshot_of
from tests.support import COMMAND


@contextmanager
def serving(names, **state):
    """The page's address, and the keywords of its snapshot, which a test may change."""
    listener = socket.create_server(("127.0.0.1", 0))
    with serve_page(lambda: snapshot_of(names, **state), listener):
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/", state


def names_inside(page, style=""):
    return page.evaluate(
        """style => {
            const labels = [...document.querySelectorAll("svg text")];
            for (const label of labels) label.style.cssText = style;
            const frame = document.querySelector("svg").getBoundingClientRect();
            return labels
                .map(label => label.getBoundingClientRect())
                .filter(box => box.left >= frame.left && box.right <= frame.right)
                .filter(box => box.top >= frame.top && box.bottom <= frame.bottom).length;
        }""",
        style,
    )


@pytest.mark.parametrize("width", [1200, 360])
@pytest.mark.parametrize("size", [4, 20, 100])
def test_every_name_is_inside_the_graph_and_whoever_is_down_comes_first(visit, size, width):
    names = [f"household-{i:03}" for i in range(size)]
    with serving(names, down=names[2:3]) as (url, _):
        page = visit(url, width)
        assert page.inner_text("#notices") == "Down: household-002"
        assert page.locator("#members li").first.inner_text().startswith("household-002")
        assert names_inside(page) == size


@pytest.mark.parametrize("size", [4, 100])
@pytest.mark.parametrize("name", ["W" * 11, "家" * 11, "‱" * 11, "\x1b" * 11])
def test_names_fit_whatever_their_letters_and_the_font(visit, size, name):
    with serving([name] * size, down=[name], running=False) as (url, _):
        page = visit(url, 360)
        for font in ("", "font-family: serif", "font-family: sans-serif; letter-spacing: 0.2em"):
            assert names_inside(page, font) == size, font


def test_it_follows_the_market_and_says_when_the_coordinator_is_lost(visit, expect):
    with serving("abcd") as (url, state):
        page = visit(url)
        expect(page.locator("svg .up")).to_have_count(4)
        state["down"] = ["c"]
        expect(page.locator("svg .down text")).to_have_text("c")
        state["taken_at"] = 0.0
        expect(page.locator("#unreachable")).to_be_visible()
        del state["taken_at"]
        expect(page.locator("#unreachable")).to_be_hidden()
    expect(page.locator("#unreachable")).to_be_visible()
    expect(page.locator("#state")).to_be_hidden()


def test_a_finished_run_is_not_taken_for_a_lost_one(visit, expect):
    with serving("abcd") as (url, state):
        page = visit(url)
        state["running"] = False
        expect(page.locator("#state")).to_have_text("Finished")
    for _ in range(2):
        page.wait_for_event("requestfailed")
    expect(page.locator("#unreachable")).to_be_hidden()


def test_names_stay_text_through_a_refresh(visit, expect):
    names = [*HOSTILE_NAMES, "W" * 120]
    with serving(names, game=names[0], dropped={names[1]: 1}) as (url, state):
        page = visit(url, 360)
        state["down"] = names
        expect(page.locator("#members .down bdi")).to_have_text(list(map(printable, names)))
        state["caught"] = dict.fromkeys(names, 2)
        expect(page.locator("#caught")).to_contain_text([f"{names[0]} (2 ticks)"])
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("script, img").count() == 1
        assert page.evaluate("window.hacked") is None


def test_a_killed_peer_shows_as_down(visit, expect, tmp_path):
    market = write_market("energy", tmp_path, members=4, days=7)
    faults = tmp_path / "faults.toml"
    faults.write_text('[[crash]]\nnode = "home2"\nat_tick = 3\nfor_s = 600\n')
    arguments = ["--out", tmp_path / "out", "--pace", "0.3", "--faults", faults, "--page", "0"]
    command = [*COMMAND, "run", market, *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            line = next(line for line in run.stderr if "Status page:" in line)
            page = visit(re.search(r"http://[^/\s]+", line)[0] + "/")
            expect(page.locator("#ticks")).to_contain_text("without home2")
            expect(page.locator("#members .down")).to_have_text([re.compile("home2.*silent", re.S)])
            expect(page.locator("svg .down text")).to_have_text(["home2"])
        finally:
            run.terminate()
            run.communicate()
