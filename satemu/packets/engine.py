"""What both packet engines take, give and promise.

Time is integer nanoseconds and rates are whole bit/s. At one instant, transmissions end first,
then the caller's changes apply, then packets arrive, in order of flow and sequence number. So
results depend neither on the engine nor on how time is cut into calls of `advance`.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from planning.arrays import Bools, Ints

Records = NDArray[Any]

# A byte's work in bit x ns/s. A link does `rate_bps` of it each nanosecond, so the part of a
# packet left to send is an exact integer through any change of rate.
WORK_PER_BYTE = 8 * 10**9


class Fate(IntEnum):
    NOT_ADMITTED = 0
    NO_ROUTE = 1
    NO_COVERAGE = 2
    QUEUE_FULL = 3
    LINK_DOWN = 4
    DELIVERED = 5


DROP_CAUSES = tuple(fate for fate in Fate if fate is not Fate.DELIVERED)


class Source(NamedTuple):
    """A UDP flow. Constant gaps start with a packet at `start_ns`; Poisson ones with a gap."""

    start_ns: int
    end_ns: int
    gap_ns: float
    packet_bytes: int
    poisson_seed: int | None = None
    traced: bool = False


class Share(NamedTuple):
    """A weighted part of a flow: sent over `links`, or dropped at the source as `fate`."""

    weight: int
    links: tuple[int, ...] = ()
    fate: Fate = Fate.DELIVERED


FLOW_COUNTS = np.dtype(
    [
        ("sent", "i8"),
        ("ended", "i8", len(Fate)),  # by fate
        ("delivered_bytes", "i8"),
        ("reordered", "i8"),  # arrived after a packet that was sent later
        ("delay_sum_ns", "f8"),
        ("delay_min_ns", "i8"),  # valid once a packet has been delivered
        ("delay_max_ns", "i8"),
    ]
)
LINK_COUNTS = np.dtype([("carried_bytes", "i8"), ("queue_full", "i8"), ("link_down", "i8")])
TRACE = np.dtype([(name, "i8") for name in ("flow", "sequence", "sent_ns", "ended_ns", "fate")])


class PacketEngine(Protocol):
    """Built from the flows' sources and the length of every queue."""

    # About how many packet-hops it moves in a second. Callers size their calls by it.
    hops_per_s: float

    def __init__(self, sources: Sequence[Source], queue_packets: int) -> None: ...

    def set_links(self, rate_bps: Ints, delay_ns: Ints, up: Bools) -> None:
        """Each is (links,), and may be longer than before.

        A new rate applies to the packet being sent too. A link that goes down loses what is
        queued on it or crossing it.
        """

    def set_shares(self, flow: int, shares: Sequence[Share]) -> None:
        """Split the flow's next packets by smooth weighted round robin. Earlier ones go on."""

    def advance(self, until_ns: int) -> None:
        """Move every packet up to, but not including, `until_ns`."""

    def flow_counts(self) -> Records:
        """(flows,) of FLOW_COUNTS, since the start."""

    def link_counts(self) -> Records:
        """(links,) of LINK_COUNTS, since the start."""

    def delay_histogram(self) -> Ints:
        """(flows, bins): delivered packets by `delays.delay_bin`."""

    def in_flight(self) -> Ints:
        """(flows,), found by counting the packets themselves."""

    def hops(self) -> int:
        """Transmissions completed."""

    def trace(self) -> Records:
        """How each packet of the traced flows ended, as TRACE, by flow and sequence."""
