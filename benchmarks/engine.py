"""What the engine costs, as ratios to an hour of patients' walking: python benchmarks/engine.py

Needs GAITBELT_RECORDINGS. The cases take turns, and the fastest of seven passes counts.
"""

import time
from collections.abc import Callable

from recordings import RATE_HZ, sitting_hour, walking_hour

import gaitbelt

PASSES = 7
CHUNK = round(0.040 * RATE_HZ)


def cpu_s(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def main() -> None:
    (t, acc), sitting = walking_hour(), sitting_hour()
    events = gaitbelt.analyze(t, acc)

    def in_chunks() -> None:
        engine, found = gaitbelt.Engine(), []
        for start in range(0, len(t), CHUNK):
            found += engine.push(t[start : start + CHUNK], acc[start : start + CHUNK])

    cases: dict[str, Callable[[], object]] = {
        "an hour of walking": lambda: gaitbelt.analyze(t, acc),
        "an hour of sitting": lambda: gaitbelt.analyze(*sitting),
        "the walking in 40 ms chunks": in_chunks,
        f"to_dict() of its {len(events)} events": lambda: sum(len(e.to_dict()) for e in events),
    }
    passes = [[cpu_s(work) for work in cases.values()] for _ in range(PASSES)]
    fastest = [min(times) for times in zip(*passes, strict=True)]
    for name, seconds in zip(cases, fastest, strict=True):
        print(f"{name:34}{seconds:7.3f} s CPU{seconds / fastest[0]:7.2f} x")


if __name__ == "__main__":
    main()
