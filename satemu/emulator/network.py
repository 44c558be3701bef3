"""Every link that has existed, and its present state."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from planning.arrays import Ints


class Network:
    """Pair `i` is link `2i` from `a[i]` to `b[i]`, and link `2i + 1` back. Numbers never change,
    so a packet on its way cannot take a terminal's new link for its old one.
    """

    def __init__(self) -> None:
        self.a = self.b = np.zeros(0, np.int64)
        self.up = np.zeros(0, np.bool_)  # (pairs,)
        self.routable = np.zeros(0, np.bool_)  # (pairs,): as far as the allocation knows
        self.load_bps = np.zeros(0)  # (links,), as planned
        self.power_w = np.zeros(0)  # (links,)
        self._link: dict[tuple[int, int], int] = {}

    def pairs(self, ends: Iterable[tuple[int, int]]) -> Ints:
        """The numbers of these pairs. New ones are added, and start down."""
        wanted, new = list(ends), []
        for a, b in wanted:
            if (a, b) not in self._link:
                self._link[a, b], self._link[b, a] = len(self._link), len(self._link) + 1
                new.append((a, b))
        if new:
            self.a = np.append(self.a, [a for a, _ in new])
            self.b = np.append(self.b, [b for _, b in new])
            self.up = np.pad(self.up, (0, len(new)))
            self.routable = np.pad(self.routable, (0, len(new)))
            self.load_bps = np.pad(self.load_bps, (0, 2 * len(new)))
            self.power_w = np.pad(self.power_w, (0, 2 * len(new)))
        return np.array([self._link[pair] // 2 for pair in wanted], np.int64)

    def links_along(self, path: Sequence[int]) -> tuple[int, ...]:
        return tuple(self._link[hop] for hop in pairwise(path))


def islands(satellites: int, a: Ints, b: Ints) -> Ints:
    """(satellites,): a label shared by those that these links connect."""
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), (satellites, satellites))
    return csgraph.connected_components(graph, directed=False)[1]
