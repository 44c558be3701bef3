"""A scenario's satellites: their orbits, and their places in planes."""

import math
from typing import NamedTuple

import numpy as np

from planning import geometry
from planning.arrays import Floats
from planning.topology.layout import Layout, Shell
from satemu.scenario.schema import Scenario
from satemu.space.orbits import Orbits, walker_elements

ORBIT_SAMPLES = 16


class Constellation(NamedTuple):
    orbits: Orbits
    layout: Layout
    max_range_m: float
    orbit_positions_m: Floats  # (satellites, samples, 3), evenly over one orbit


def build_constellation(scenario: Scenario) -> Constellation:
    elements = [e for shell in scenario.shells for e in walker_elements(shell, scenario.epoch)]
    orbits = Orbits(elements, scenario.epoch)
    layout = Layout.of_shells(
        [
            Shell(s.planes, s.satellites_per_plane, s.raan_spread_deg == 360)
            for s in scenario.shells
        ],
        scenario.topology.groups_per_plane,
    )
    max_range_km = scenario.links.max_range_km
    constellation = Constellation(
        orbits,
        layout,
        math.inf if max_range_km is None else max_range_km * 1e3,
        orbits.positions_m(np.linspace(0, orbits.period_s, ORBIT_SAMPLES, endpoint=False)),
    )
    _check_range(scenario, constellation)
    return constellation


def _check_range(scenario: Scenario, constellation: Constellation) -> None:
    """Links within a plane are permanent, so a shell that cannot hold them is bad input."""
    _, layout, max_range_m, positions_m = constellation
    a, b = layout.in_plane_links
    in_sight = geometry.stays_usable(positions_m, a, b)
    longest_m = geometry.distance_m(positions_m, a, b).max(axis=1)
    if not in_sight.all():
        hidden_at = in_sight.argmin()
        hidden = a[hidden_at]
        ends = np.cumsum([shell.planes for shell in scenario.shells])
        radius_m = np.linalg.norm(positions_m[hidden], axis=1).min()
        half_arc_rad = math.acos((geometry.EARTH_RADIUS_M + geometry.CLEARANCE_M) / radius_m)
        raise scenario.error(
            f"shells.{np.searchsorted(ends, layout.plane[hidden], 'right')}.satellites_per_plane",
            "links are out of range: neighbours in a plane are "
            f"{longest_m[hidden_at] / 1e3:,.0f} km apart, with the Earth in the way. "
            "Raise it to at least "
            f"{math.ceil(math.pi / half_arc_rad)}, or raise altitude_km.",
        )
    if (longest_m > max_range_m).any():
        raise scenario.error(
            "links.max_range_km",
            "links are out of range: neighbours in a plane are up to "
            f"{math.ceil(longest_m.max() / 1e3):,} km apart. Raise it above that, or raise "
            "satellites_per_plane.",
        )
