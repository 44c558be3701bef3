"""How time and memory grow with duration, flows and satellites.

Usage: python -m benchmarks.scale [STARLINK_ELEMENTS]
"""

import os
import sys
import tempfile

from benchmarks.command import measured
from benchmarks.report import print_machine, print_table

# Light flows, so that neither ten times as many nor ten times as long takes all day.
BASE = ["topology.policy=grid", "allocation.policy=sp-d", "traffic.rates_bps=[4e5]"]
SHORT = ["duration_s=600"]
SHELL = "planes={},satellites_per_plane={},altitude_km=550,inclination_deg=53"


def row(label, command, scenario, *settings, threads=1, environment=None):
    keys = [f"--set={setting}" for setting in settings]
    run = measured(command, scenario, *keys, f"--threads={threads}", environment=environment)
    hops = run.get("packets", {}).get("hops")
    return {
        "run": label,
        "threads": threads,
        "satellites": f"{run['satellites']['used']:,}",
        "emulated s": f"{run['reached_s']:,g}",
        "took s": f"{run['wall_s']:.0f}",
        "peak MB": f"{run['peak_mb']:,.0f}",
        "million hops": f"{hops / 1e6:,.0f}" if hops else "",
        "engine, ns a hop": f"{1e9 * run['timing_s']['packets'] / hops:.0f}" if hops else "",
    }


def rows(elements):
    with tempfile.TemporaryDirectory() as empty:
        cold = os.environ | {"NUMBA_CACHE_DIR": empty}
        for label in ("first run, compiling all", "second run"):
            yield row(label, "run", "kuiper_high", "duration_s=5", environment=cold)
    yield row("45 light flows", "run", "kuiper_high", *BASE, "duration_s=3600")
    yield row("ten times as long", "run", "kuiper_high", *BASE, "duration_s=36000")
    yield row("45 flows", "run", "kuiper_high", *BASE, *SHORT)
    yield row(
        "ten times the flows", "run", "kuiper_high", *BASE, *SHORT, "traffic.flows_per_period=450"
    )
    larger = f"shells=[{{{SHELL.format(88, 89)}}}]"
    yield row("ten times the satellites", "run", "kuiper_high", *BASE, *SHORT, larger)
    for threads in (1, 2):
        yield row("`starlink_gen1`", "run", "starlink_gen1", threads=threads)
    if elements:
        real = (f'shells=[{{file="{elements}"}}]', "traffic.flows_per_period=100")
        yield row(
            "real Starlink, 100 flows",
            "run",
            "starlink_gen1",
            *real,
            "traffic.rates_bps=[4e6,6e6,8e6]",
            threads=2,
        )
    for planes, per_plane in ((60, 50), (200, 150)):
        design = f"shells=[{{{SHELL.format(planes, per_plane)}}}]"
        keys = (design, "traffic.flows_per_period=100", "access.mode=pinned")
        yield row("a plan, 100 flows, pinned", "plan", "starlink_gen1", *keys)


if __name__ == "__main__":
    print_machine()
    found = []
    for each in rows(sys.argv[1] if len(sys.argv) > 1 else None):
        found.append(each)
        print(each, file=sys.stderr)
    print_table(found)
