"""Every built-in policy, by the name that a scenario gives it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from planning.allocation.optimal import Optimal
from planning.allocation.problem import AllocationPolicy
from planning.allocation.satflow_l import SatFlowL
from planning.allocation.shortest_path import ShortestDelay
from planning.topology.baselines import Grid, RandomOffsets, Schedule
from planning.topology.problem import TopologyPolicy
from satemu.errors import choices, nearest
from satemu.observer import Observer
from satemu.scenario.schema import Scenario
from satemu.seeds import Stream, derived_seed
from satemu.weights import find_weights, obtain_weights


class Policies(NamedTuple):
    topology: TopologyPolicy
    allocation: AllocationPolicy


def _satflow_u(scenario: Scenario, observer: Observer) -> TopologyPolicy:
    weights, origin = obtain_weights(scenario, observer)
    observer.progress("Loading SatFlow-U")
    from planning.satflow_u.policy import SatFlowU  # Loading torch takes seconds.

    return SatFlowU(weights.arrays, origin)


BUILT_IN: dict[str, dict[str, Callable[[Scenario, Observer], Any]]] = {
    "topology": {
        "grid": lambda s, _: Grid(),
        "random": lambda s, _: RandomOffsets(derived_seed(s.seed, Stream.POLICY)),
        "schedule": lambda s, _: Schedule([*map(np.ravel, s.topology.offsets or ())]),
        "satflow-u": _satflow_u,
    },
    "allocation": {
        "optimal": lambda s, _: Optimal(s.allocation.gap),
        "satflow-l": lambda s, _: SatFlowL(s.allocation.iterations, rho=s.allocation.rho),
        "shortest-delay": lambda s, _: ShortestDelay(),
    },
}


def check_policies(scenario: Scenario) -> None:
    """Refuse unknown names and unfit weights, without training or loading anything."""
    for kind, known in BUILT_IN.items():
        name = getattr(scenario, kind).policy
        if name not in known:
            meant = nearest(name, known)
            raise scenario.error(
                f"{kind}.policy",
                f'unknown policy "{name}". '
                + (f'Did you mean "{meant}"? ' if meant else "")
                + f"Choose from {choices(known, most=50)}.",
            )
    if scenario.topology.policy == "satflow-u":
        find_weights(scenario)


def build_policies(scenario: Scenario, observer: Observer) -> Policies:
    check_policies(scenario)
    return Policies(
        *(
            known[getattr(scenario, kind).policy](scenario, observer)
            for kind, known in BUILT_IN.items()
        )
    )
