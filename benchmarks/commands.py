"""Whole commands: the main job beside another checkout's, and two threads beside one.

Usage: python -m benchmarks.commands OTHER_CHECKOUT [SCENARIO ...]
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.command import HERE, measured, once_compiled
from benchmarks.report import print_machine, print_table

TURNS, COMPILING_TURNS = 7, 2


def _spread(values, places=1):
    least, middle, most = min(values), statistics.median(values), max(values)
    return f"{middle:.{places}f} ({least:.{places}f} to {most:.{places}f})"


def row(label, names, turns):
    """Each turn has the first one's seconds and the second's."""
    first_s, second_s = zip(*turns, strict=True)
    ratios = [first / second for first, second in turns]
    cells = label, _spread(first_s), _spread(second_s), _spread(ratios, 2)
    return dict(zip(("command", *names, "times quicker"), cells, strict=True))


def first_run_s(checkout):
    """What the main job's first seconds take longer with nothing compiled."""
    with tempfile.TemporaryDirectory() as empty:
        options = {"environment": os.environ | {"NUMBA_CACHE_DIR": empty}, "checkout": checkout}
        cold, warm = (measured("kuiper_high", "--set=duration_s=5", **options) for _ in range(2))
    return cold["wall_s"] - warm["wall_s"]


def beside(other):
    checkouts, names = (other, HERE), ("theirs, s", "ours, s")
    yield row("compiling", names, [[*map(first_run_s, checkouts)] for _ in range(COMPILING_TURNS)])
    runs = [[once_compiled("kuiper_high", checkout=own) for own in checkouts] for _ in range(TURNS)]
    yield row("the main job", names, [[run["wall_s"] for run in turn] for turn in runs])
    packets_s = [[run["timing_s"]["packets"] for run in turn] for turn in runs]
    yield row("its packets", names, packets_s)


def on_two_threads(scenario):
    runs = [[once_compiled(scenario, f"--threads={n}") for n in (1, 2)] for _ in range(TURNS)]
    assert len({run["tables"] for turn in runs for run in turn}) == 1, "the tables differ"
    turns = [[run["wall_s"] for run in turn] for turn in runs]
    return row(f"`{Path(scenario).stem}`", ("one thread, s", "two, s"), turns)


if __name__ == "__main__":
    os.environ.pop("PYTHONPATH", None)  # Each checkout is found as the current folder.
    print_machine()
    print_table([*beside(Path(sys.argv[1]))])
    print_table([on_two_threads(name) for name in sys.argv[2:] or ["starlink_gen1"]])
