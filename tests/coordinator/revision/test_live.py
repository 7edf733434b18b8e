"""A live feed's lines outlast a kill, and late ones can be revised in."""

from contextlib import closing
from dataclasses import replace
from datetime import date

import pytest

from fairtick.coordinator.ledger.records import Settlement
from fairtick.coordinator.startup import begin_run, open_for, open_ledger, resume_feed
from fairtick.coordinator.ticks.intake import Intake

HEADER = "time,member,net_kwh\n"
LONG_AFTER_S = 1e6


class Run:
    """The coordinator's dealings with its feed and ledger, with no peers."""

    def __init__(self, village, reason=None, read=None):
        village.market["data"] = "-"
        village.out.mkdir(exist_ok=True)
        self.opened = open_for(village.save(), village.out, read)
        self.ledger, self.feed = (
            open_ledger(self.opened, village.out, durable=False),
            self.opened.feed,
        )
        begin_run(self.opened, self.ledger, reason)
        resume_feed(self.feed, self.ledger, 0)
        self._intake = Intake(self.ledger, self.feed, self.opened.terms.tick)

    def send(self, text, now_s=0):
        self.feed.push(text.encode(), now_s)
        self.ledger.add_entries(self.feed.take_entries())
        while tick := self._intake.fresh(now_s):
            self.ledger.add_settlement(Settlement(tick.number, tick.time, "final", 0.0, {}), {})
        self.ledger.commit()

    def wait(self):
        self.send("", LONG_AFTER_S)

    def figures(self):
        return [
            dict(zip(tick.sample.players, tick.sample.columns["quantity_kwh"], strict=True))
            for tick in self.ledger.ticks()
        ]

    def close(self):
        self.ledger.close()


def lines(minute, **figures):
    return "".join(f"2025-06-01T12:{minute:02}Z,{name},{kwh}\n" for name, kwh in figures.items())


@pytest.fixture
def start(village):
    village.market["members"] = ["a", "b"]
    return lambda *reason, **options: closing(Run(village, *reason, **options))


@pytest.mark.parametrize("again", ["", lines(0, a=1, b=2) + lines(15, a=3)])
def test_lines_in_hand_outlast_a_kill_whether_or_not_they_are_sent_again(start, again):
    with start() as run:
        run.send(HEADER + lines(0, a=1, b=2) + lines(15, a=3))
    with start() as run:
        run.send(HEADER + again + lines(15, b=4))
        assert run.figures() == [{"a": 1, "b": 2}, {"a": 3, "b": 4}]
        assert run.feed.take_rejected() == []


def test_a_restart_with_nothing_more_does_not_settle_half_a_tick(start):
    with start() as run:
        run.send(HEADER + lines(0, a=1, b=2) + lines(15, a=3))
    with start() as run:
        run.feed.close(0)
        run.wait()
        assert len(run.figures()) == 1
        assert "before the rows of b" in run.feed.warnings[-1]


def test_members_who_are_learnt_include_those_of_the_lines_in_hand(village, start):
    with start() as run:
        run.send(HEADER + lines(0, a=1))
    del village.market["members"]
    chunks = iter([(HEADER + lines(0, b=2)).encode(), None])
    with start(read=lambda timeout_s: next(chunks)) as run:
        assert run.feed.members == ("a", "b")


@pytest.mark.parametrize("restarts", [False, True])
def test_late_lines_are_revised_in_once(start, restarts):
    late = lines(0, b=2) + lines(15, a=5, b=6) + lines(30, a=7)
    with start() as run:
        run.send(HEADER + lines(0, a=1) + lines(30, a=3, b=4))
        run.wait()
        run.send("" if restarts else late)
    with start() as run:
        run.send(HEADER + late * restarts)
        run.wait()
        assert run.figures() == [{"a": 1}, {"a": 3, "b": 4}]
    for _ in range(2):
        with start("late lines") as run:
            assert run.figures() == [{"a": 1, "b": 2}, {"a": 5, "b": 6}, {"a": 7, "b": 4}]
            assert len(run.ledger.corrections()) == 1


def test_a_late_line_does_not_undo_an_official_file(village, start):
    with start() as run:
        run.send(HEADER + lines(0, a=1) + lines(15, a=3, b=4))
        run.wait()
        run.send(lines(0, b=2))
    (village.folder / "official.csv").write_text(HEADER + lines(0, a=1, b=9) + lines(15, a=3, b=4))
    village.market["data"] = "official.csv"
    village.revise()
    with start("another reason") as run:
        assert run.figures()[0] == {"a": 1, "b": 9}
        run.send(HEADER + lines(0, a=5, b=7))
    with start("the gateway sent its backlog") as run:
        assert run.figures()[0] == {"a": 5, "b": 9}


def test_one_homes_official_file_does_not_take_ticks_from_the_feed(village, start):
    (official := village.folder / "a.csv").write_text(HEADER + lines(0, a=8) + lines(15, a=9))
    with start() as run:
        run.send(HEADER + lines(0, a=1, b=2))
        data = open_for(replace(run.opened.market, data=official), village.out).feed
        news = begin_run(run.opened, run.ledger, "official", data).news
        assert run.figures() == [{"a": 8, "b": 2}]
        assert "1 tick that the feed has yet to reach" in news[-1]


def test_a_late_line_completes_a_sum_or_a_running_reading(village, start):
    village.toml["data"] = {"meter_minutes": 5, "interval_minutes": 15}
    header = "time,member,import_reading_kwh\n"
    rows = [lines(5 * at, a=100 + at, b=200 + 2 * at) for at in range(7)]
    with start() as run:
        run.send(header + "".join(rows).replace(lines(15, b=206), ""))
        run.wait()
        assert run.figures()[:2] == [{"a": 3}, {"a": 3}]
        run.send(lines(15, b=206))
    with start("late") as run:
        assert run.figures()[:2] == [{"a": 3, "b": 6}] * 2


def test_a_late_line_that_cannot_be_right_is_only_kept_aside(start):
    with start() as run:
        run.send(HEADER + lines(0, a=1) + lines(15, a=3, b=4))
        run.wait()
        run.send(lines(0, b="broken"))
        assert "revision" not in run.feed.take_rejected()[0].cause
    with start("late") as run:
        assert run.ledger.corrections() == []


def test_no_tick_waits_for_a_member_outside_its_dates(village, start):
    village.member("b", from_=date(2025, 6, 2))
    with start() as run:
        run.send(HEADER + lines(0, a=1))
        assert run.figures() == [{"a": 1}]


def test_the_coalitions_of_a_table_outlast_a_kill(village, start):
    village.toml["market"] = village.market = {
        "game": "table",
        "solution": "shapley",
        "members": ["a", "b"],
    }
    header = "time,coalition,value\n"
    with start() as run:
        run.send(header + lines(0, a=1, b=2))
    with start() as run:
        run.send(header + lines(0, **{"b": 2, "a+b": 5}))
        assert run.ledger.tick(0).sample.table.tolist() == [0, 1, 2, 5]
        run.send(lines(0, **{"a+b": 7}))
    with start("late") as run:
        assert run.ledger.tick(0).sample.table.tolist() == [0, 1, 2, 7]
