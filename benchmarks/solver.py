"""`optimal`: its gap on the paper's nine scenarios, and its speed beside CVXPY with Clarabel."""

import dataclasses
import statistics
import sys
import time

import satemu
from benchmarks.report import print_machine, print_table
from planning import Optimal, SatFlowL
from satemu.studies.paper import FLOW_MODEL, LEVELS, SHELLS
from tests.oracle import power_w, solve_with_cvxpy


class Recorder:
    """`optimal`, keeping each stage's problem and answer."""

    def __init__(self):
        self.stages = []

    def allocate(self, problem):
        problem = dataclasses.replace(problem, previous=None)
        started_s = time.process_time()
        allocation = Optimal().allocate(problem)
        self.stages.append((problem, allocation, time.process_time() - started_s))
        return allocation


def stages_of(name, topology):
    recorder = Recorder()
    satemu.plan(satemu.load_scenario(name, FLOW_MODEL), topology=topology, allocation=recorder)
    return recorder.stages


def gaps(name):
    """On the scenario's own topology, and on the paper's three that need no search."""
    stages = [
        s for policy in ("satflow-u", "grid", "geo", "capopt") for s in stages_of(name, policy)
    ]
    overloaded = [stage for stage in stages if stage[1].raw_violation > 1e-4]
    worst = max(overloaded, key=lambda stage: stage[1].raw_violation, default=None)
    return {
        "scenario": name,
        "stages": len(stages),
        "overloaded": len(overloaded),
        "worst gap": f"{max(allocation.relative_gap for _, allocation, _ in stages):.3%}",
        "median ms": f"{1e3 * statistics.median(stage[2] for stage in stages):.0f}",
        "slowest ms": f"{1e3 * max(stage[2] for stage in stages):.0f}",
        "worst stage's FVR": f"{worst[1].raw_violation:.2%}" if worst else "",
        "SatFlow-L's, raw and repaired": satflow_l_violations(worst[0]) if worst else "",
    }


def satflow_l_violations(problem):
    allocation = SatFlowL().allocate(problem)
    return f"{allocation.raw_violation:.2%}, {problem.violation(allocation):.2%}"


def race():
    problem = stages_of("kuiper_high", "grid")[0][0]
    ours = Recorder()
    for _ in range(9):
        allocation = ours.allocate(problem)
    ours_s = statistics.median(stage[2] for stage in ours.stages)
    started_s = time.process_time()
    _, least_w = solve_with_cvxpy(problem, overloaded=False)  # Spared the first of its two solves.
    theirs_s = time.process_time() - started_s
    return {
        "optimal, CPU ms": f"{1e3 * ours_s:.0f}",
        "CVXPY, CPU s": f"{theirs_s:.1f}",
        "ratio": f"{theirs_s / ours_s:.0f}",
        "power above it": f"{power_w(problem, problem.load_bps(allocation)) / least_w - 1:.4%}",
    }


if __name__ == "__main__":
    print_machine()
    stages_of("starlink_a_low", "grid")  # So that no compiling is timed.
    print_table([gaps(f"{shell}_{level}") for shell in SHELLS for level in LEVELS])
    if "--race" in sys.argv:  # CVXPY takes minutes.
        print_table([race()])
