"""Which satellite serves each station."""

import functools

import numpy as np
from scipy.spatial import KDTree

from planning.arrays import Ints
from satemu.space.orbits import Orbits
from satemu.space.stations import Ground
from satemu.timing import to_s


class PinnedAccess:
    """The paper's: the satellite nearest when a period starts serves for all of it."""

    def __init__(self, orbits: Orbits, ground: Ground, period_ns: int) -> None:
        self.orbits, self.ground, self.period_ns = orbits, ground, period_ns
        self._nearest = functools.lru_cache(4)(self._find_nearest)

    def _find_nearest(self, period: int) -> Ints:
        time_s = to_s(period * self.period_ns)
        satellites = KDTree(self.orbits.positions_m(np.array([time_s]))[:, 0])
        _, nearest = satellites.query(self.ground.position_m(time_s))
        return np.concatenate([np.arange(satellites.n), nearest]).astype(np.int64)

    def satellites(self, nodes: Ints, time_ns: int) -> Ints:
        """Nodes are the satellites, which serve themselves, and then the stations."""
        return self._nearest(time_ns // self.period_ns)[nodes]
