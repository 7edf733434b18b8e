import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

from ...coordinator.billing.spreadsheet import as_text, write_csv
from ...protocol.errors import InputError
from ...protocol.text import printable
from ..experiments.bilateral import study_bilateral
from ..experiments.figures import Result
from ..experiments.forecasters import FORECASTERS, study_forecasters
from ..experiments.homes import HOMES, study_homes
from ..experiments.recording import Recording, read_recording, synthetic_recording

log = logging.getLogger(__name__)

STUDIES = ("forecast", "energy", "bilateral")
_MOST_DAYS = 100
_LARGEST_SIZE = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for images and tables")
    add("--only", nargs="+", choices=STUDIES, default=STUDIES, help="the studies to run")
    add("--forecasts", type=Path, metavar="FILE", help="a market or data file of forecasts")
    add("--homes", type=Path, metavar="FILE", help="a market or data file of homes")
    add("--capacity", type=float, metavar="X", help="for a data file of forecasts")
    add("--import-price", type=float, metavar="X", help="for a data file of homes; 0.28")
    add("--export-price", type=float, metavar="X", help="likewise; 0.06")
    add("--days", type=float, default=4, help="how much of the data to take; 4")
    add("--alpha", type=float, nargs="+", default=(0.05, 0.2), help="Shapley steps; 0.05 0.2")
    add(
        "--sizes",
        type=int,
        nargs="+",
        default=(4, 8, 16),
        metavar="N",
        help="of the bilateral market; 4 8 16",
    )
    add("--seed", type=int, default=0, metavar="S", help="of the synthetic data; 0")


def run(options: argparse.Namespace) -> int:
    _check(options)
    recordings = {study: _recording(study, options) for study in STUDIES if study in options.only}
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{options.out}: cannot write here: {error.strerror}") from None
    summary = []
    for study, recording in recordings.items():
        log.info("Running the %s study on %s …", study, printable(recording.label))
        match study:
            case "forecast":
                figures, results = study_forecasters(recording, options.days, options.alpha)
            case "energy":
                figures, results = study_homes(recording, options.days)
            case _:
                figures, results = study_bilateral(recording, options.days, options.sizes)
        for figure in figures:
            figure.save(options.out)
        _show(f"{study}, on {recording.label}", results)
        summary += [(study, as_text(recording.label), *result) for result in results]
    with (options.out / "summary.csv").open("w", encoding="utf-8", newline="") as file:
        write_csv(file, ("study", "data", *Result._fields), summary)
    print(f"Images and tables  {printable(str(options.out))}")
    return 0


def _check(options: argparse.Namespace) -> None:
    if not 0 < options.days <= _MOST_DAYS:
        raise InputError(f"--days must be above 0 and at most {_MOST_DAYS}")
    if len(options.alpha) > 4 or not all(0 < alpha <= 1 for alpha in options.alpha):
        raise InputError("--alpha takes up to four numbers, each above 0 and at most 1")
    if not all(2 <= size <= _LARGEST_SIZE for size in options.sizes):
        raise InputError(f"--sizes must each be from 2 to {_LARGEST_SIZE}")
    needs = {"capacity": "forecasts", "import_price": "homes", "export_price": "homes"}
    for key, source in needs.items():
        path = getattr(options, source)
        if getattr(options, key) is not None and (not path or path.suffix.casefold() == ".toml"):
            raise InputError(f"--{key.replace('_', '-')} goes with a data file under --{source}")


def _recording(study: str, options: argparse.Namespace) -> Recording:
    if study == "forecast":
        path, size, settings = options.forecasts, FORECASTERS, {"capacity": options.capacity}
    else:
        path, size = options.homes, HOMES if study == "energy" else max(options.sizes)
        settings = {
            "import_price": 0.28 if options.import_price is None else options.import_price,
            "export_price": 0.06 if options.export_price is None else options.export_price,
        }
    if path is None:
        return synthetic_recording(study, size, options.days, options.seed)
    return read_recording(path, study, settings)


def _show(title: str, results: Sequence[Result]) -> None:
    print(printable(title))
    measure = None
    for result in results:
        if result.measure != measure:
            measure = result.measure
            print(f"  {measure}" + (f" (the paper: {result.paper})" if result.paper else ""))
        print(f"    {result.method:<28}{result.value:>10,.2f} {result.unit}".rstrip())
    print(flush=True)
