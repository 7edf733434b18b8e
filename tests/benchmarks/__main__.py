"""`make bench`: each pair side by side, with its answers checked, as a Markdown table."""

import argparse
import os
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

RATIOS = ("tables", "estimators", "network", "trust")
PROFILES = ("reading", "scaling", "sealed")
ON_REQUEST = ("receipts", "year", "invoices", "sealed_accuracy", "large_tools")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"of {RATIOS + PROFILES}, the default, and {ON_REQUEST}"
    )
    parts = parser.parse_args().parts or [*RATIOS, *PROFILES]
    if unknown := set(parts) - {*RATIOS, *PROFILES, *ON_REQUEST}:
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    modules = {part: import_module(f"tests.benchmarks.{part}") for part in parts}
    if ratios := [part for part in parts if part in RATIOS]:
        print("| Work | Beside | Ours | Theirs | Ratio |\n|---|---|---|---|---|")
        for row in (row for part in ratios for row in modules[part].measure()):
            ratio = f"{row.ratio:,.0f}×" if row.ratio >= 10 else f"{row.ratio:.2g}×"
            cells = (row.work, row.beside, row.ours, row.theirs, ratio)
            print("| " + " | ".join(cells) + " |", flush=True)
    for part in (part for part in parts if part not in RATIOS):
        print()
        for line in modules[part].table():
            print(line, flush=True)


if __name__ == "__main__":
    main()
