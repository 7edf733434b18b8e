"""`make soak`: seeded schedules of faults, each checked. A seed gives a public and a sealed one."""

import argparse
import logging
import os
import time
from multiprocessing import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def attempt(trial):
    from tests.soak.trial import run_trial

    logging.disable()
    seed, sealed = trial
    try:
        return trial, run_trial(seed, sealed), None
    except Exception as error:
        return trial, (0, 0), repr(error)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=25_000)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--only", choices=("public", "sealed"))
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    kinds = [options.only == "sealed"] if options.only else [False, True]
    trials = [(seed, sealed) for seed in seeds for sealed in kinds]
    started_s, failures, revised, liars = time.monotonic(), 0, 0, 0
    with Pool(options.jobs) as pool:
        for done, ((seed, sealed), (ticks, caught), error) in enumerate(
            pool.imap(attempt, trials, 5), start=1
        ):
            revised, liars = revised + ticks, liars + caught
            if error:
                failures += 1
                which = f"--first {seed} --count 1 --only {'sealed' if sealed else 'public'}"
                print(f"{error}\n  replay: python -m tests.soak {which}")
            if done % 500 == 0 or done == len(trials):
                print(
                    f"{done:,} schedules, {failures} failed, {revised:,} ticks caught up, "
                    f"{liars:,} liars caught, {time.monotonic() - started_s:.0f} s",
                    flush=True,
                )
    return 1 if failures else 0


if __name__ == "__main__":
    raise SystemExit(main())
