"""Distances, lines of sight, angles and islands. Positions are (satellites, times, 3)."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from planning.arrays import Bools, Floats, Ints

EARTH_RADIUS_M = 6_378_135.0  # WGS 72, as in SGP4.
CLEARANCE_M = 80e3


def _dot(u: Floats, v: Floats) -> Floats:
    return np.asarray(np.einsum("...k,...k->...", u, v))


def distance_m(positions_m: Floats, a: Ints, b: Ints) -> Floats:
    """(links, times), or (links,) for positions at one time."""
    span_m = positions_m[b] - positions_m[a]
    return np.sqrt(_dot(span_m, span_m))


def stays_usable(positions_m: Floats, a: Ints, b: Ints, max_range_m: float = math.inf) -> Bools:
    """(links,): whether each link clears the atmosphere and is in range at every time given."""
    start_m = positions_m[a]
    span_m = positions_m[b] - start_m
    length_m2 = np.maximum(_dot(span_m, span_m), 1.0)
    along_m2 = _dot(start_m, span_m)
    lowest_at = np.clip(-along_m2 / length_m2, 0.0, 1.0)
    lowest_m2 = _dot(start_m, start_m) + lowest_at * (2 * along_m2 + lowest_at * length_m2)
    usable = (lowest_m2 >= (EARTH_RADIUS_M + CLEARANCE_M) ** 2) & (length_m2 <= max_range_m**2)
    return np.asarray(usable.all(axis=1))


def turn_rad(position_m: Floats, satellite: Ints, old_peer: Ints, new_peer: Ints) -> Floats:
    """The angle that a terminal turns from one peer to another, for positions at one time.

    It is 0 where either is -1: a terminal that never had a peer waits where it will be needed.
    """
    old_m = position_m[old_peer] - position_m[satellite]
    new_m = position_m[new_peer] - position_m[satellite]
    angle_rad = np.arctan2(np.linalg.norm(np.cross(old_m, new_m), axis=-1), _dot(old_m, new_m))
    return np.where((old_peer < 0) | (new_peer < 0), 0.0, angle_rad)


def islands(satellites: int, a: Ints, b: Ints) -> Ints:
    """(satellites,): a label shared by those that these links connect."""
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), (satellites, satellites))
    return csgraph.connected_components(graph, directed=False)[1]
