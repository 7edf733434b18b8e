"""`make soak`: many seeded schedules of faults, each checked."""

import argparse
import logging
import os
import time
from multiprocessing import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def attempt(seed):
    from tests.soak.trial import run_trial

    logging.disable()
    try:
        return seed, run_trial(seed), None
    except Exception as error:
        return seed, (0, 0), repr(error)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=25_000)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    started_s, failures, revised, liars = time.monotonic(), 0, 0, 0
    with Pool(options.jobs) as pool:
        for done, (seed, (ticks, caught), error) in enumerate(
            pool.imap(attempt, seeds, 5), start=1
        ):
            revised, liars = revised + ticks, liars + caught
            if error:
                failures += 1
                print(f"{error}\n  replay: python -m tests.soak --first {seed} --count 1")
            if done % 500 == 0 or done == len(seeds):
                print(
                    f"{done:,} schedules, {failures} failed, {revised:,} ticks caught up, "
                    f"{liars:,} liars caught, {time.monotonic() - started_s:.0f} s",
                    flush=True,
                )
    return 1 if failures else 0


if __name__ == "__main__":
    raise SystemExit(main())
