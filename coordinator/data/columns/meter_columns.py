"""The columns of a portal's export: whose meter it is, and what its figures are."""

import re
from dataclasses import replace

from ..errors import CellError, choose_from, excerpt, quoted
from ..tables.names import is_total, name_key, words
from ..tables.numbers import is_number
from ..times.stamps import is_clock, is_date
from .advice import direction_choices
from .layout import Column
from .phrases import TWO_WAY, Phrase, read_phrase
from .statuses import STATUS
from .survey import Survey
from .titles import CHANNEL, POINT, SERIAL, header_words, meter_id, stated_channels, stated_unit
from .vocabulary import METERED, REGISTERS, Meaning

_ABOUT_ANY_FIGURE = {*"data meter value reading read code of interval messwert wert".split()}  # noqa: SIM905
_ABOUT_ANY_FIGURE |= {
    "validation",
    "beschreibung",
    "description",
    "electricity",
    "method",
    "metodo",
    "is",
}
_TARIFF = re.compile(r"(tariff?|tarief|tarifa|rate)( (register|period|type))?|register|tou")
# Rows repeat their time this often only if something else tells them apart.
_SHARE_REPEATED = 0.1


def id_columns(survey: Survey) -> list[int]:
    """Those that give each row's metering point, or else its meter."""
    for label in (POINT, SERIAL):
        named = (at for at in survey.free if label.fullmatch(header_words(survey.header[at])))
        if found := [at for at in named if survey.cells(at)]:
            return found
    return []


def wide_meanings(survey: Survey) -> dict[int, Meaning]:
    """Empty if the headers name no members, as "Grid import" and "Import cost" do not."""
    vocabulary, header = survey.vocabulary, survey.header
    found = {at: one for at in survey.free if (one := vocabulary.member_meaning(header[at]))}
    if not vocabulary.has_meters:
        return found
    names = {at: str(meaning.member) for at, meaning in found.items()}
    everyone = set(map(words, names.values()))
    sure = {at for at, name in names.items() if name_key(name) in survey.setting.listed}
    for at in names.keys() - sure:
        if vocabulary.is_mapped(header[at]) or not _is_name(read_phrase(names[at]), everyone):
            del found[at]
        elif survey.free[at] is None:
            sure.add(at)
    members = {names[at] for at in sure}
    own = survey.having(*METERED)
    # Among many plain headers, a few odd ones are no members'.
    are_many = len(members) > 1 and len(sure) > len({*own} - found.keys())
    if are_many or any(name_key(name) in survey.setting.listed for name in members):
        return found
    # Beside "Consumption", a lone "Battery export" is a part of the same home.
    is_one_meters = any(at not in found or is_total(names[at]) for at in own)
    return {} if survey.setting.stem and (is_one_meters or not members) else found


def _is_name(name: Phrase, everyone: set[str]) -> bool:
    """A "Gas station" may be a member, but not "gas", nor "Haus 3 gas" beside "Haus 3"."""
    if any(map(STATUS.fullmatch, name.unknown)):
        return False
    if name.is_foreign:
        return bool(name.unknown) and not any(
            other != name.name and set(other.split()) >= set(name.unknown) for other in everyone
        )
    return bool(name.unknown or name.flows or "owner" in name.kinds)


def set_aside(survey: Survey, own: list[Column], *, among_members: bool = False) -> list[int]:
    """Take out the figures that are no energy, or that only repeat it as power or a total."""
    found, has_readings = [], any(one.role in REGISTERS for one in own)
    for at in filter(survey.is_data, survey.free.keys() - survey.listed):
        phrase = read_phrase(survey.header[at])
        if among_members:
            is_aside = phrase.is_foreign and not (phrase.unknown and phrase.unit)
        else:
            is_bare = phrase.kinds and not (phrase.flows or phrase.unknown)
            is_bare = is_bare and (
                not has_readings if "reading" in phrase.kinds else not phrase.tariff
            )
            is_empty = not (survey.cells(at) or phrase.flows or phrase.unit)
            is_aside = phrase.is_foreign or is_bare or is_empty
        found += [at] * bool(is_aside)
    survey.remove(found)
    return sorted(found)


def settle_views(survey: Survey) -> frozenset[str]:
    """Beside "teruglevering", "levering" is import. Gives the flows that the file speaks of."""
    texts = [survey.header[at] for at in survey.free if survey.is_data(at)]
    texts += {cell for at in _text_columns(survey) for cell in survey.cells(at)}
    meanings = filter(None, map(survey.vocabulary.meaning, texts))
    beside = frozenset(meaning.role.removesuffix("_reading") for meaning in meanings)
    for at in [at for at, meaning in survey.free.items() if meaning is None]:
        survey.free[at] = survey.vocabulary.meaning_beside(survey.header[at], beside)
    for at in survey.having(*METERED):
        if not survey.is_data(at) and not read_phrase(survey.header[at]).unit:
            survey.free[at] = survey.vocabulary.usual_meaning(survey.header[at])
    return beside


def direction_column(survey: Survey) -> int | None:
    """The column whose cells say what a row's figure is, whatever its header."""
    if "channel" in survey.vocabulary.mapped:
        return None
    saying = [at for at in _text_columns(survey) if _says_flow(survey, at)]
    named = [at for at in saying if at in survey.having("channel")]
    survey.remove(found := (named or saying)[:1])
    return next(iter(found), None)


def qualifiers(survey: Survey, columns: list[Column]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The columns that may give a row another direction or medium, and those of its register."""
    texts = _text_columns(survey)
    named = {at for at in texts if CHANNEL.fullmatch(header_words(survey.header[at]))}
    kinds = [at for at in texts if at in named or _says_flow(survey, at)]
    kinds = kinds if _is_loosely_headed(survey, columns) else []
    registers = [at for at in survey.free if at not in kinds and _says_register(survey, at)]
    survey.remove({*kinds, *registers})
    return tuple(kinds), tuple(registers)


def with_titles(survey: Survey, columns: list[Column], *, in_rows: bool) -> list[Column]:
    """With the unit and direction that the lines above the header give."""
    titles, vocabulary = survey.setting.titles, survey.vocabulary
    if not (survey.form.unit or in_rows or survey.having("unit")):
        columns = [replace(one, unit=one.unit or stated_unit(titles)) for one in columns]
    loose = [one for one in columns if one.role in (None, "load")]
    is_told = survey.form.channel or any(vocabulary.is_mapped(one.header) for one in columns)
    stated = {phrase.name: phrase for phrase in stated_channels(titles)}
    if in_rows or is_told or not stated or not columns or loose != columns:
        return columns
    roles = {phrase.role() for phrase in stated.values()}
    if len(roles) == 1 and (role := roles.pop()):
        is_same = role.startswith(("load", "import"))
        return [replace(one, role=one.role if is_same and one.role else role) for one in columns]
    if any(phrase.is_foreign or phrase.flows & TWO_WAY for phrase in stated.values()):
        fix = direction_choices(vocabulary, [one.header for one in columns if one.role])
        raise CellError(
            f"the lines above the header say {excerpt(next(iter(stated)))}, which leaves open "
            f"whether the figures are electricity taken from the grid or fed into it. {fix}"
        )
    return columns


def one_meter(survey: Survey, keys: list[int]) -> tuple[str, list[int]]:
    """Its name, and the columns of text that change. `keys` would tell its rows apart."""
    changing, parting = telling_apart(survey, keys, list(survey.free))
    if parting:
        raise CellError(f"no column holds `member`. {parting_advice(survey, parting, True)}")
    return meter_id(survey.setting.titles, survey.header) or str(survey.setting.stem), changing


def telling_apart(survey: Survey, keys: list[int], spare: list[int]) -> tuple[list[int], list[int]]:
    """Which of the spare columns change, and which tell apart rows that have the same `keys`."""
    spare = [at for at in spare if _may_name(survey, at)]
    rows = list(survey.scan([*keys, *spare])) if spare else []
    count = len({row[: len(keys)] for row in rows})
    changing, parting = [], []
    for place, at in enumerate(spare, start=len(keys)):
        changing += [at] * (len({row[place] for row in rows} - {""}) > 1)
        parted = len({(*row[: len(keys)], row[place]) for row in rows}) - count
        parting += [at] * (parted > _SHARE_REPEATED * len(rows))
    return changing, parting


def with_statuses(survey: Survey, columns: list[Column]) -> list[Column]:
    """A column "Status" speaks for the whole row, and "PV status" for the PV alone. Where
    "Status" stands several times, each is about the column before it."""
    for at in list(survey.free):
        said = words(survey.header[at]).split()
        about = {word for word in said if not STATUS.fullmatch(word)}
        is_legend = re.search(r"\bgemessen\b.*\b(rechnerisch|geschatzt)", " ".join(said))
        if (about >= set(said) and not is_legend) or any(map(is_number, survey.cells(at))):
            continue
        about = set() if is_legend else about - _ABOUT_ANY_FIGURE
        named = [about <= {*words(one.header).split(), one.role} for one in columns]
        if survey.header.count(survey.header[at]) > 1:
            named = [one.index == at - 1 for one in columns]
        if any(named):
            del survey.free[at]
        columns = [
            replace(one, statuses=(*one.statuses, at))
            if is_named and one.role in (None, *METERED)
            else one
            for one, is_named in zip(columns, named, strict=True)
        ]
    return columns


def _text_columns(survey: Survey) -> list[int]:
    """An OBIS code is text, though it looks like a number."""
    return [
        at
        for at in survey.free
        if (cells := survey.cells(at)[:8])
        and (not any(map(is_number, cells)) or CHANNEL.fullmatch(header_words(survey.header[at])))
    ]


def _says_flow(survey: Survey, at: int) -> bool:
    """Under an unknown header, one "solar" among remarks or names is not enough."""
    said = [
        bool(read_phrase(cell).flows and not read_phrase(cell).unknown)
        or survey.vocabulary.is_mapped(cell)
        for cell in set(survey.cells(at))
        if not read_phrase(cell).is_foreign
    ]
    is_named = CHANNEL.fullmatch(header_words(survey.header[at])) or at in survey.having("channel")
    is_full = len(survey.cells(at)) > len(survey.rows) / 2
    return any(said) and bool(is_named or (all(said) and is_full))


def _says_register(survey: Survey, at: int) -> bool:
    cells, is_named = set(survey.cells(at)), _TARIFF.fullmatch(header_words(survey.header[at]))
    if is_named and len(cells) > 1 and cells <= set("123456"):
        return True
    said = [bool(one.tariff and not one.unknown) for one in map(read_phrase, cells)]
    # Under another header, T1 and T2 may be flats.
    is_named = is_named or CHANNEL.fullmatch(header_words(survey.header[at]))
    return bool(is_named and said and all(said))


def _is_loosely_headed(survey: Survey, columns: list[Column]) -> bool:
    """Portals head their one column "Usage" or "Quantity", and then list feed-in under it too."""
    metered = [one for one in columns if one.role in (None, *METERED)]
    if all(one.role is None for one in metered):
        return True
    one, *others = metered
    is_plain = survey.vocabulary.is_canonical(one.header, str(one.role))
    return not (others or is_plain) and one.role in ("load", "net")


def _may_name(survey: Survey, at: int) -> bool:
    """Whether the column might say whose a row is, or what it holds."""
    cells, name = survey.cells(at), survey.header[at]
    if not cells or is_date(cells[0]) or is_clock(cells[0]) or read_phrase(name).unit:
        return False
    if any(map(STATUS.fullmatch, words(name).split())):
        return False
    return all(cell.isdigit() or not is_number(cell) for cell in cells)


def parting_advice(survey: Survey, parting: list[int], may_be_members: bool) -> str:
    names = [quoted(survey.header[at]) for at in parting]
    choices = [f"member = {name}    # if it names the meters" for name in names] * may_be_members
    choices += [f"channel = {name}    # if it says what a figure is" for name in names]
    cells = list(dict.fromkeys(survey.cells(parting[0])))[:3]
    return (
        f"Rows of one time differ in {' and '.join(names)} ({', '.join(map(excerpt, cells))}). "
        + choose_from("data.columns", *choices)
    )
