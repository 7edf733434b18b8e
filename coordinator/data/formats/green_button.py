"""Green Button (North America): an Atom feed, whose links tie its entries together.

An IntervalBlock of readings belongs to a MeterReading. That has a ReadingType, which gives the
direction and unit, and belongs to a UsagePoint, which is the meter.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from ....protocol.text_file import marked_encoding, open_bytes
from ..errors import DataError, excerpt
from ..series import Quality
from ..tables.numbers import TypedNumber
from ..tables.table import TableFile
from .export import Export, ExportRow, ExportWarnings

NAME = "Green Button"
# Three years of quarter-hours, both ways, take a fifth of this.
MAX_BYTES = 256 << 20
MAX_DEPTH = 32
_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
_FLOWS = {"1": "import", "19": "export", "4": "net"}
# A ReadingType of electricity, in Wh, for each interval alone. Only the unit must be stated.
_ENERGY = {
    "uom": ("72",),
    "commodity": ("", "0", "1", "2"),
    "accumulationBehaviour": ("", "0", "4"),
}
# Valid, raw, validated, verified and of revenue quality. Every other code casts some doubt.
_MEASURED = {"0", "14", "17", "18", "19"}
_POWER = "powerOfTenMultiplier"
_DAY_MINUTES = 23 * 60

Facts = dict[str, str]


@dataclass
class _Entry:
    line: int
    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    facts: Facts = field(default_factory=dict)
    """The text of its elements, by their names."""
    readings: list[tuple[int, Facts]] = field(default_factory=list)

    @property
    def address(self) -> str:
        return self.links.get("self", [""])[0]

    def places(self) -> list[str]:
        """Its own address and those that it lies under, nearest first."""
        parts = self.address.split("/")
        above = ["/".join(parts[:-count]) for count in (1, 2)]
        return [*filter(None, [self.address, *self.links.get("up", ()), *above])]


def read(file: TableFile) -> Export | None:
    encoding = marked_encoding(file.start) or "utf-8"
    if not file.start.decode(encoding, "ignore").lstrip("\ufeff \t\r\n").startswith("<"):
        return None
    with open_bytes(file.path) as stream:
        if "naesb.org/espi" not in stream.read(1 << 20).decode(encoding, "ignore"):
            return None
    warnings = ExportWarnings()
    return Export(lambda: _Feed(file.path, warnings).rows(), warnings=warnings)


class _EntryCollector(ContentHandler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.entries: list[_Entry] = []
        self._entry, self._facts = _Entry(0), Facts()
        self._text: list[str] = []
        self._depth = 0

    def setDocumentLocator(self, locator: Any) -> None:
        self._line = locator.getLineNumber

    def startElement(self, name: str, attrs: Any) -> None:
        name, self._text = name.rpartition(":")[2], []
        self._depth += 1
        if self._depth > MAX_DEPTH:
            cause = f"elements are nested deeper than the limit of {MAX_DEPTH}"
            raise DataError(self.path, cause, lines=[self._line()])
        if name == "entry":
            self._entry = _Entry(self._line())
            self._facts = self._entry.facts
        elif name == "link":
            address = attrs.get("href", "").strip().rstrip("/")
            self._entry.links.setdefault(attrs.get("rel", ""), []).append(address)
        elif name in _KINDS and not self._entry.kind:
            self._entry.kind = name
            self.entries.append(self._entry)
        elif name == "IntervalReading":
            if self._entry.kind != "IntervalBlock":
                cause = "this IntervalReading is not in an entry of IntervalBlocks"
                raise DataError(self.path, cause, lines=[self._line()])
            self._facts = {}
            self._entry.readings.append((self._line(), self._facts))

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        name, text = name.rpartition(":")[2], "".join(self._text).strip()
        self._depth, self._text = self._depth - 1, []
        if name == "IntervalReading":
            self._facts = self._entry.facts
        elif name == "quality":
            self._facts[name] = f"{self._facts.get(name, '')} {text}"
        elif text:
            self._facts.setdefault(name, text)


def _entries(path: Path) -> list[_Entry]:
    from defusedxml import DefusedXmlException, sax

    if path.stat().st_size > MAX_BYTES:
        raise DataError(path, f"the file is larger than the limit of {MAX_BYTES >> 20} MiB")
    collector = _EntryCollector(path)
    try:
        with open_bytes(path) as stream:
            sax.parse(stream, collector, forbid_dtd=True)
    except SAXParseException as error:
        cause = f"the XML is damaged ({error.getMessage()})"
        raise DataError(path, cause, lines=[error.getLineNumber() or 1]) from None
    except DefusedXmlException:
        raise DataError(path, "XML with a document type or entities is not read") from None
    except (LookupError, ValueError) as error:
        raise DataError(path, f"the XML's encoding cannot be read ({error})") from None
    return collector.entries


class _Feed:
    def __init__(self, path: Path, warnings: ExportWarnings) -> None:
        self.path, self.warnings = path, warnings
        self.by_kind: dict[str, list[_Entry]] = {kind: [] for kind in _KINDS}
        self.by_link: dict[tuple[str, str], list[_Entry]] = {}
        for entry in _entries(path):
            self.by_kind[entry.kind].append(entry)
            for address in {entry.address, *entry.links.get("related", ())}:
                self.by_link.setdefault((entry.kind, address), []).append(entry)

    def rows(self) -> Iterator[ExportRow]:
        channels: dict[tuple[str, str], list[ExportRow]] = {}
        for block in self.by_kind["IntervalBlock"]:
            for row in self._block(block):
                channels.setdefault((row.meter, row.channel), []).append(row)
        for rows in channels.values():
            yield from self._finest(rows)

    def _linked(self, kind: str, entry: _Entry, addresses: list[str]) -> _Entry:
        """By the first address that leads to any. A feed's only one needs no link."""
        linked = (self.by_link.get((kind, address)) for address in addresses)
        found = next(filter(None, linked), self.by_kind[kind])
        named = {(one.address, str(one.facts) if kind == "ReadingType" else "") for one in found}
        if len(named) != 1 or not (len(found) == 1 or found[0].address):
            cause = f"the links do not tie this {entry.kind} to one {kind}"
            raise DataError(self.path, cause, lines=[entry.line])
        return found[0]

    def _block(self, block: _Entry) -> Iterator[ExportRow]:
        owner = self._linked("MeterReading", block, block.places())
        point = self._linked("UsagePoint", owner, owner.places())
        meter = _meter_name(point.address)
        if point.facts.get("kind", "0") != "0":
            self.warnings.add(f"usage point {excerpt(meter)} is not electricity", point.line)
            return
        kind = self._linked("ReadingType", owner, owner.links.get("related", []))
        for name, allowed in _ENERGY.items():
            if (code := kind.facts.get(name, "")) not in allowed:
                cause = f"readings with {name} {excerpt(code)} are not an interval's Wh"
                self.warnings.add(f"{cause}, and are not read", kind.line)
                return
        flow = kind.facts.get("flowDirection", "")
        if flow not in _FLOWS:
            cause = f"flowDirection {excerpt(flow)} is not 1 (import), 19 (export) or 4 (net)"
            raise DataError(self.path, cause, lines=[kind.line])
        power = self._whole(kind.line, {_POWER: "0"} | kind.facts, _POWER)
        usual = {"duration": kind.facts.get("intervalLength", "")}
        usual["quality"] = kind.facts.get("defaultQuality", "")
        for line, own in block.readings:
            facts = usual | own
            start_s, length_s = (self._whole(line, facts, name) for name in ("start", "duration"))
            if not length_s:
                raise DataError(self.path, "the reading lasts no time", lines=[line])
            value = facts.get("value", "")
            if not re.fullmatch(r"(-?[0-9]+(\.[0-9]+)?)?", value):
                raise DataError(self.path, f"{excerpt(value)} is not a number", lines=[line])
            codes = set(facts["quality"].split())
            quality = Quality.MEASURED if codes <= _MEASURED else Quality.ESTIMATED
            yield ExportRow(
                *(line, meter, _FLOWS[flow], datetime.fromtimestamp(start_s, UTC).isoformat()),
                *(value and TypedNumber(f"{value}e{power}"), "Wh"),
                quality if codes else Quality.UNSTATED,
                length_s / 60,
            )

    def _whole(self, line: int, facts: Facts, name: str) -> int:
        text = facts.get(name, "")
        if not re.fullmatch("-?[0-9]{1,2}" if name == _POWER else "[0-9]{1,10}", text):
            raise DataError(self.path, f"{name} cannot be {excerpt(text)}", lines=[line])
        return int(text)

    def _finest(self, rows: list[ExportRow]) -> Iterator[ExportRow]:
        """Without the days, months and hours that sum up a channel's shorter readings."""
        shortest = min(row.minutes or 0 for row in rows)
        starts = sorted((datetime.fromisoformat(row.time), row.minutes or 0) for row in rows)
        for row in rows:
            if (minutes := row.minutes or 0) > shortest:
                start = datetime.fromisoformat(row.time)
                ends = start, start + timedelta(minutes=minutes)
                first, last = (bisect_left(starts, (time, 0)) for time in ends)
                is_sum = any(starts[at][1] < minutes for at in range(first, last))
                if is_sum or shortest < _DAY_MINUTES <= minutes:
                    self.warnings.add("long readings beside shorter ones are not read", row.line)
                    continue
            yield row


def _meter_name(address: str) -> str:
    """Many utilities number each customer's usage points from 1, so those get the customer's id."""
    found = re.search(r"([^/]+)/UsagePoint/([^/]{1,2})$", address)
    return f"{found[1]}-{found[2]}" if found else address.rpartition("/")[2]
