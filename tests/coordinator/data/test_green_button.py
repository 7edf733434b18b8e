"""Synthetic Green Button feeds."""

import pytest

from fairtick.coordinator.data.formats import green_button
from tests.coordinator.data.exports import flags, nets, refused, warnings

MIDNIGHT = 1_751_328_000  # 1 July 2025


def entry(kind, address, content="", related=()):
    links = "".join(f'<link rel="related" href="{one}"/>' for one in related)
    return (
        f'<entry><link rel="self" href="{address}"/>{links}'
        f"<content><e:{kind}>{content}</e:{kind}></content></entry>\n"
    )


def elements(**facts):
    return "".join(f"<e:{name}>{text}</e:{name}>" for name, text in facts.items())


def point(name="900", kind=0):
    content = elements(ServiceCategory=elements(kind=kind))
    return entry("UsagePoint", f"Customer/7/UsagePoint/{name}", content)


def channel(number, values, seconds=3600, name="900", qualities=(), **facts):
    address = f"Customer/7/UsagePoint/{name}/MeterReading/{number}"
    readings = "".join(
        elements(
            IntervalReading=elements(
                timePeriod=elements(duration=seconds, start=MIDNIGHT + at * seconds), value=value
            )
            + (elements(ReadingQuality=elements(quality=qualities[at])) if qualities else "")
        )
        for at, value in enumerate(values)
    )
    return (
        entry("IntervalBlock", f"{address}/IntervalBlock/1", readings)
        + entry("MeterReading", address, related=[f"Type/{number}"])
        + entry(
            "ReadingType", f"Type/{number}", elements(**{"flowDirection": 1, "uom": 72} | facts)
        )
    )


def feed(*entries):
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f"<feed {spaces}>\n{''.join(entries)}</feed>"


HOURS = point() + channel(1, [500, 250])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_links_give_each_block_its_direction_and_multiplier(tmp_path, encoding):
    text = feed(HOURS, channel(2, [0, 1], flowDirection=19, powerOfTenMultiplier=3))
    due = {"900": {"07-01 00:00": 0.5, "07-01 01:00": -0.75}}
    assert nets(tmp_path, text.encode(encoding)) == due


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        (channel(2, [750], seconds=86_400), "long readings beside shorter ones"),
        (channel(2, [750], seconds=7200), "long readings beside shorter ones"),
        (channel(2, [9, 9], uom=38), "uom '38'"),
        (channel(2, [9, 9], accumulationBehaviour=1), "accumulationBehaviour '1'"),
        (point("901", kind=1) + channel(2, [9, 9], name="901"), "'901' is not electricity"),
        (entry("UsageSummary", "Summary/1", elements(value=750, uom=72)), ""),
    ],
)
def test_sums_demand_and_gas_are_not_counted(tmp_path, more, warning):
    assert nets(tmp_path, feed(HOURS, more)) == {"900": {"07-01 00:00": 0.5, "07-01 01:00": 0.25}}
    assert warning in warnings(tmp_path, feed(HOURS, more))


def test_qualities_are_kept(tmp_path):
    text = feed(point(), channel(1, [1, 2, 3], qualities=[17, 8, 0]))
    assert flags(tmp_path, text) == {"import": "MEM"}


def test_a_usage_point_with_a_small_number_gets_its_customers_id(tmp_path):
    assert [*nets(tmp_path, feed(point("01"), channel(1, [1], name="01")))] == ["7-01"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (feed(point(), channel(1, [1], flowDirection=20)), "line 5: flowDirection '20'"),
        (feed(point(), channel(1, ["x"])), "line 3: 'x' is not a number"),
        (feed(point(), channel(1, [1], seconds=0)), "line 3: the reading lasts no time"),
        (feed(HOURS, channel(2, [1, 1])), "has two values"),
        (feed(HOURS, point("901"), channel(2, [1], name="902")), "do not tie this MeterReading"),
        (feed(HOURS)[:-30], "line 5: the XML is damaged"),
        ('<!DOCTYPE feed [<!ENTITY a "b">]>' + feed(HOURS), "a document type or entities"),
        (feed("<a>" * 40, "</a>" * 40), "deeper than the limit of 32"),
    ],
)
def test_faults_are_refused_by_their_line(tmp_path, text, cause):
    assert cause in refused(tmp_path, text)


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(green_button, "MAX_BYTES", 100)
    assert "larger than the limit" in refused(tmp_path, feed(HOURS))
