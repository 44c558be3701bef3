"""The order of events in a re-establishment window."""

from typing import NamedTuple

import numpy as np

from planning.arrays import Ints
from planning.topology.layout import NO_PEER, Layout, west_peers


class Change(NamedTuple):
    """One east terminal's change of peer. Times count turns from the window's start."""

    satellite: int
    old_peer: int  # either peer may be NO_PEER
    new_peer: int
    down_turn: int
    up_turn: int


def draw_turns(layout: Layout, random: np.random.Generator) -> Ints:
    """(groups,): the turn in which each moves. One group of every plane moves in each."""
    turns = np.tile(np.arange(layout.groups_per_plane), (len(layout.plane_size), 1))
    return random.permuted(turns, axis=1).ravel()


def timetable(layout: Layout, old_peer: Ints, new_peer: Ints, group_turn: Ints) -> list[Change]:
    """A link goes down when its group's turn starts. Its successor needs one turn, which starts
    once the far terminal is free too, so no group ever cuts another's link.
    """
    turn = group_turn[layout.group]
    holder = west_peers(old_peer)
    released = np.where(holder == NO_PEER, 0, turn[holder])
    changes = []
    for satellite in np.flatnonzero(old_peer != new_peer).tolist():
        old, new, own_turn = (
            int(old_peer[satellite]),
            int(new_peer[satellite]),
            int(turn[satellite]),
        )
        start = own_turn if new == NO_PEER else max(own_turn, int(released[new]))
        changes.append(Change(satellite, old, new, own_turn, start + 1))
    return changes
