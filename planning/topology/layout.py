"""Planes, groups and index offsets: who may link to whom."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planning.arrays import Ints

NO_PEER = -1


class Shell(NamedTuple):
    planes: int
    satellites_per_plane: int
    closed: bool = True  # False where a seam parts the last plane from the first


@dataclass(frozen=True, eq=False)
class Layout:
    """Satellites are numbered plane by plane, in the direction of flight."""

    plane_size: Ints  # (planes,)
    east_plane: Ints  # (planes,), NO_PEER at a seam
    groups_per_plane: int

    @classmethod
    def of_shells(cls, shells: Sequence[Shell], groups_per_plane: int) -> "Layout":
        size: list[int] = []
        east: list[int] = []
        for shell in shells:
            first = len(size)
            size += [shell.satellites_per_plane] * shell.planes
            # Closing a ring of one or two planes would link satellites to themselves, or twice.
            last_east = first if shell.closed and shell.planes > 2 else NO_PEER
            east += [*range(first + 1, first + shell.planes), last_east]
        return cls(np.array(size), np.array(east), groups_per_plane)

    @property
    def satellites(self) -> int:
        return len(self.plane)

    @property
    def groups(self) -> int:
        return len(self.plane_size) * self.groups_per_plane

    @cached_property
    def plane_start(self) -> Ints:
        return np.cumsum(self.plane_size) - self.plane_size

    @cached_property
    def plane(self) -> Ints:
        """(satellites,)"""
        return np.repeat(np.arange(len(self.plane_size)), self.plane_size)

    @cached_property
    def slot(self) -> Ints:
        """(satellites,): the place in the plane."""
        return np.arange(self.satellites) - self.plane_start[self.plane]

    @cached_property
    def group(self) -> Ints:
        """(satellites,), numbered across planes. A plane's last group takes the remainder."""
        size = np.maximum(self.plane_size // self.groups_per_plane, 1)[self.plane]
        within = np.minimum(self.slot // size, self.groups_per_plane - 1)
        return np.asarray(self.plane * self.groups_per_plane + within)

    @cached_property
    def facing_east(self) -> Ints:
        """The satellites that have a plane to their east."""
        return np.flatnonzero(self.east_plane[self.plane] != NO_PEER)

    @cached_property
    def agents(self) -> Ints:
        """The groups that have a choice to make."""
        return np.unique(self.group[self.facing_east])

    @property
    def inter_plane_terminals(self) -> int:
        return 2 * len(self.facing_east)

    @cached_property
    def in_plane_links(self) -> tuple[Ints, Ints]:
        """Each satellite and the one ahead. Two alone in a plane have the Earth between them."""
        behind = np.flatnonzero(self.plane_size[self.plane] > 2)
        plane = self.plane[behind]
        return behind, self.plane_start[plane] + (self.slot[behind] + 1) % self.plane_size[plane]

    def members(self, plane: int) -> Ints:
        return self.plane_start[plane] + np.arange(self.plane_size[plane])

    def east_peers(self, group_offset: Ints | int) -> Ints:
        """(satellites,): slot `s` aims at slot `s + offset` of the plane to its east."""
        offset = np.broadcast_to(group_offset, self.groups)[self.group]
        east = self.east_plane[self.plane]
        peer = self.plane_start[east] + (self.slot + offset) % self.plane_size[east]
        return np.where(east == NO_PEER, NO_PEER, peer)


def west_peers(east_peer: Ints) -> Ints:
    """The same links, seen from their other ends."""
    west_peer = np.full(len(east_peer), NO_PEER)
    linked = np.flatnonzero(east_peer != NO_PEER)
    west_peer[east_peer[linked]] = linked
    return west_peer
