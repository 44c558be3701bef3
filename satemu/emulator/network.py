"""Every link that has existed, and its present state."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from planning.arrays import Ints

_PER_PAIR = ("established", "offered", "up", "routable", "fixed_bps")
_PER_LINK = ("load_bps", "power_w")


def both_ways(pairs: Ints) -> Ints:
    """The pairs' links."""
    return (2 * pairs[:, None] + np.arange(2)).ravel()


class Network:
    """Pair `i` is link `2i` from `a[i]` to `b[i]`, and link `2i + 1` back. Numbers never change,
    so a packet on its way cannot take a terminal's new link for its old one.
    """

    def __init__(self) -> None:
        self.a = self.b = np.zeros(0, np.int64)
        self.established = np.zeros(0, np.bool_)  # its terminals point at each other
        self.offered = np.zeros(0, np.bool_)  # established, and not about to be let go
        self.up = np.zeros(0, np.bool_)  # established, and not failed
        self.routable = np.zeros(0, np.bool_)  # offered, and not known to have failed
        self.fixed_bps = np.zeros(0)  # 0 for a laser link; a ground link's `a` is its station
        self.load_bps = np.zeros(0)  # (links,), as planned
        self.power_w = np.zeros(0)  # (links,)
        self._link: dict[tuple[int, int], int] = {}

    def pairs(self, ends: Iterable[tuple[int, int]], fixed_bps: float = 0.0) -> Ints:
        """The numbers of these pairs. New ones are added, and start down."""
        wanted, new = list(ends), []
        for a, b in wanted:
            if (a, b) not in self._link:
                self._link[a, b], self._link[b, a] = len(self._link), len(self._link) + 1
                new.append((a, b))
        if new:
            self.a = np.append(self.a, [a for a, _ in new])
            self.b = np.append(self.b, [b for _, b in new])
            for name in _PER_PAIR + _PER_LINK:
                added = len(new) * (1 + (name in _PER_LINK))
                setattr(self, name, np.pad(getattr(self, name), (0, added)))
            self.fixed_bps[-len(new) :] = fixed_bps
        return np.array([self._link[pair] // 2 for pair in wanted], np.int64)

    def lasers(self) -> Ints:
        return np.flatnonzero(self.fixed_bps == 0)

    def links_along(self, path: Sequence[int]) -> tuple[int, ...]:
        return tuple(map(self._link.__getitem__, pairwise(path)))
