"""The compiled engine's memory. Fields read at every hop are kept apart from the rest."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planning.arrays import Ints
from satemu.packets.engine import Records
from satemu.packets.tcp.state import Rings

# Indices are unsigned, which spares Numba its check for negative ones.
Indices = NDArray[np.uint32]

NONE = 0  # Packet 0 is never used, so that it can end a list.
NEVER_NS = 2**61  # Twice this still fits.
BUCKETS = 2**13

# A stop on a path is a link, as 2 x link + LINKS, or at last a flow's sink, as 2 x flow + SINKS.
# The low bit picks the lane of a calendar bucket.
SINKS, LINKS = 0, 1

PACKET = np.dtype(
    [
        ("time_ns", "i8"),  # when it reaches `stop`
        ("next", "u4"),  # in its list: a bucket, a link's held packets, or the free ones
        ("hop", "u4"),  # where `stop` stands in `stops`
        ("stop", "u4"),
        ("size_bytes", "u4"),
    ]
)
HEADER = np.dtype([("sequence", "i8"), ("sent_ns", "i8"), ("flow", "u4")], align=True)

LINK = np.dtype(  # one cache line
    [
        ("seen", "i8"),  # the ticket of its latest packet: see calendar.collect
        ("busy_until_ns", "i8"),
        # While all packets on the link are of one size: that size, the time to send one, and the
        # backlog above which the queue is full. Otherwise the size is 0.
        ("service_bytes", "i8"),
        ("service_ns", "i8"),
        ("full_ns", "i8"),
        ("delay_ns", "i8"),
        ("last_arrival_ns", "i8"),
        ("carried_bytes", "i8"),
    ]
)
PORT = np.dtype(  # the rest of a link
    [
        ("rate_bps", "i8"),
        ("up", "i4"),
        ("queue_packets", "i4"),
        ("admitted", "i8"),  # the entries written to its ring of departures
        ("held", "i8"),  # packets not sent by the end of this call of `advance`
        ("first_held", "i8"),
        ("last_held", "i8"),
        ("work_left", "i8"),  # of the first of them, at that time
        ("queue_full", "i8"),
        ("link_down", "i8"),
    ]
)

SENDER = np.dtype(
    [
        ("next_ns", "i8"),
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("gap_ns", "f8"),
        ("gaps", "f8"),  # mean gaps from the start to the next packet
        ("random", "u8"),
        ("poisson", "i8"),
        ("size_bytes", "i8"),
        ("first_share", "i8"),
        ("shares", "i8"),
        ("total_weight", "i8"),
        ("traced", "i8"),
        ("flowlet_ns", "i8"),
        ("flowlet_hop", "i8"),
        ("flowlet_until_ns", "i8"),
    ]
)
SHARE = np.dtype([("weight", "i8"), ("credit", "i8"), ("hop", "i8"), ("fate", "i8")])
SINK = np.dtype([("seen", "i8"), ("newest", "i8"), ("connection", "i8")])  # or -1

CLOCK = np.dtype(
    [
        ("now_ns", "i8"),
        ("until_ns", "i8"),  # the end of this call: links are as set until then
        ("bucket_bits", "i8"),  # a bucket is 2 ** bucket_bits nanoseconds wide
        ("ticket", "i8"),
        ("free", "i8"),
        ("hops", "i8"),
        ("traced", "i8"),
        ("spare", "i8"),  # free packets
        ("burst", "i8"),  # the most packets that one event can send
        ("timer_ns", "i8"),  # no TCP timer is due before this
    ]
)


class State(NamedTuple):
    """Every packet is in exactly one list: a bucket's, a link's held packets, or the free ones."""

    clock: Records  # (1,)
    packets: Records  # (pool,)
    headers: Records  # (pool,)
    segments: Records  # (pool,), written for TCP alone
    calendar: Indices  # (2 x BUCKETS,): the first packet of each bucket's two lanes
    batch: Indices  # (pool,): the lane being served
    same_stop: Indices  # (pool,): for a place in the batch, 1 + the place before with its stop
    stops: Indices  # all paths end to end, each after one entry that is no link
    links: Records
    ports: Records
    departures_ns: Ints  # (ring, links): when a link's latest packets leave, if sizes are mixed
    senders: Records  # (flows,)
    shares: Records
    sinks: Records  # (flows,)
    counts: Records  # (flows,)
    histogram: Ints  # (flows, bins)
    trace: Records
    traced_segments: Records  # beside it, since Numba cannot copy a record within a record
    connections: Records
    rings: Rings
