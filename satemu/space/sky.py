"""What each station can see."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from planning.arrays import Bools, Floats, Ints
from satemu.scenario.schema import Access
from satemu.space.orbits import Orbits
from satemu.space.stations import Ground

# How far ahead, and how finely, a pass is followed to see how long it lasts.
PASS_SAMPLES_S = np.arange(0.0, 1800.0, 15.0)


class View(NamedTuple):
    """Some satellites as one station sees them, nearest first."""

    satellites: Ints
    range_m: Floats


class _Instant(NamedTuple):
    position_m: Floats
    tree: KDTree


class Sky:
    def __init__(self, orbits: Orbits, ground: Ground, limits: Access) -> None:
        self.orbits, self.ground = orbits, ground
        self.max_range_m = (limits.max_range_km or math.inf) * 1e3
        self.least_sine = math.sin(math.radians(limits.min_elevation_deg or 0.0))
        self._at = functools.lru_cache(4)(self._instant)
        # The slant range to the highest satellite at the lowest elevation, with room to spare.
        top_m = 1.02 * float(np.linalg.norm(self._at(0.0).position_m, axis=1).max())
        rise_m = 6.35e6 * self.least_sine
        reach_m = math.sqrt(top_m**2 - 6.35e6**2 + rise_m**2) - rise_m
        self._reach_m = min(reach_m, self.max_range_m)

    def _instant(self, time_s: float) -> _Instant:
        position_m = self.orbits.positions_m(np.array([time_s]))[:, 0]
        return _Instant(position_m, KDTree(position_m, balanced_tree=False, compact_nodes=False))

    def satellite_position_m(self, time_s: float) -> Floats:
        return self._at(time_s).position_m

    def _sees(self, span_m: Floats, zenith: Floats) -> Bools:
        range_m = np.linalg.norm(span_m, axis=-1)
        return ((span_m * zenith).sum(axis=-1) >= self.least_sine * range_m) & (
            range_m <= self.max_range_m
        )

    def _sees_at(self, station: int, satellites: Ints, time_s: float) -> Bools:
        span_m = self._at(time_s).position_m[satellites] - self.ground.position_m(time_s)[station]
        return self._sees(span_m, self.ground.zenith(time_s)[station])

    def ranked(self, station: int, satellites: Ints, time_s: float) -> View:
        span_m = self._at(time_s).position_m[satellites] - self.ground.position_m(time_s)[station]
        range_m = np.linalg.norm(span_m, axis=1)
        order = np.argsort(range_m, kind="stable")
        return View(satellites[order], range_m[order])

    def in_view(self, station: int, time_s: float, until_s: float, alive: Bools) -> View:
        """Those that stay in view until `until_s`, or if none does, those in view now."""
        here_m = self.ground.position_m(time_s)[station]
        near = self._at(time_s).tree.query_ball_point(here_m, self._reach_m, return_sorted=True)
        seen = np.array(near, np.int64)
        seen = seen[alive[seen] & self._sees_at(station, seen, time_s)]
        staying = self._sees_at(station, seen, until_s)
        return self.ranked(station, seen[staying] if staying.any() else seen, time_s)

    def longest_in_view(self, station: int, satellites: Ints, time_s: float) -> int:
        """The place in `satellites` of the one that sets last."""
        # Over a pass, the Earth's turning is taken as uniform.
        angle_rad = 7.292115e-5 * PASS_SAMPLES_S
        turned = []
        for x, y, z in (
            self.ground.position_m(time_s)[station],
            self.ground.zenith(time_s)[station],
        ):
            across = (x + 1j * y) * np.exp(1j * angle_rad)
            turned.append(np.column_stack([across.real, across.imag, np.full(len(across), z)]))
        span_m = self.orbits.positions_m(time_s + PASS_SAMPLES_S, satellites) - turned[0]
        return int(self._sees(span_m, turned[1]).cumprod(axis=1).sum(axis=1).argmax())
