"""What a plan costs: energy, switching and violation on one scale."""

import math
from dataclasses import dataclass

import numpy as np

from planning.arrays import Floats

# Without this term the cheapest plan is one that disconnects the network.
VIOLATION_WEIGHT = 5.0


@dataclass(frozen=True)
class Cost:
    energy: float
    switching: float
    total: float
    objective: float


@dataclass(frozen=True)
class CostWeights:
    """Alpha and beta of Eq. 7."""

    energy: float = 0.6667
    switching: float = 0.3333

    def cost(self, energy: float, switching: float, violation: float) -> Cost:
        total = self.energy * energy + self.switching * switching
        return Cost(energy, switching, total, total + VIOLATION_WEIGHT * violation)


def relative_energy(energy_j: float, grid_energy_j: float) -> float:
    """Energy over that of +Grid with the optimal allocation."""
    return energy_j / grid_energy_j if grid_energy_j > 0 else 1.0


def relative_switching(switching_rad: float, terminals: int, windows: int) -> float:
    """Rotation over a quarter turn of every inter-plane terminal in every window."""
    return switching_rad / (max(terminals * windows, 1) * math.pi / 2)


def unserved_share(served_bps: Floats, demand_bps: Floats) -> float:
    """The flow violation ratio (Eq. 23) of routes, which conserve flow."""
    if not len(demand_bps):
        return 0.0
    return float(np.mean(np.maximum(1 - served_bps / demand_bps, 0.0).round(9)))
