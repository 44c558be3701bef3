"""A connection's variables, and what a segment carries."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

HEADER_BYTES = 52  # IP, TCP, and the timestamps of RFC 7323
SYN_BYTES = 60
SACK_BLOCKS = 3  # as many as fit beside timestamps
OFF_NS = 2**62  # a timer that is not running
INITIAL_WINDOW = 10  # RFC 6928
INITIAL_RTO_NS = 10**9


class Kind(IntEnum):
    SYN = 0
    SYN_ACK = 1
    DATA = 2
    ACK = 3


SYN, SYN_ACK, DATA, ACK = map(int, Kind)
# A sender's phases, in order.
WAITING, CONNECTING, OPEN, RECOVERING, TIMED_OUT, CLOSED = range(6)

SEGMENT = np.dtype(
    [
        ("kind", "i4"),
        ("blocks", "i4"),
        ("number", "i8"),  # of the data, or for an ACK of the next data wanted
        ("stamp_ns", "i8"),
        ("echo_ns", "i8"),
        ("sack", "i8", (SACK_BLOCKS, 2)),  # the first held, and the one after the last
    ]
)


def _fields(kind: str, *names: str) -> list[tuple[Any, ...]]:
    return [(name, kind) for name in names]


CONNECTION = np.dtype(
    [
        *_fields("i8", "index", "flow", "reply_flow", "algorithm", "mss_bytes", "size_bytes"),
        *_fields("i8", "segments", "window", "end_ns", "min_rto_ns"),
        ("unused_1", "i8", 6),  # The two ends may be on two cores, so each has its own cache lines.
        # The sender. `una` is the first segment unacknowledged, and `next` the first unsent.
        *_fields("i8", "phase", "una", "next", "recover", "duplicates", "must_send", "peer_ns"),
        *_fields("i8", "rto_ns", "rto_due_ns", "backoffs", "finished_ns"),
        *_fields("i8", "retransmissions", "timeouts"),
        *_fields("f8", "cwnd", "ssthresh", "srtt_ns", "rttvar_ns"),
        # Its scoreboard: counts of marked segments, and how far two scans have come.
        *_fields("i8", "sacked", "lost", "resent", "lost_below", "resend_from"),
        ("highest_sacked", "i8", 3),
        ("congestion", "f8", 6),  # the algorithm's own
        ("unused_2", "i8"),
        # The receiver.
        *_fields("i8", "expected", "received_bytes", "unanswered", "ack_due_ns", "echo_ns"),
        *_fields("i8", "answer", "blocks"),
        ("sack", "i8", (SACK_BLOCKS, 2)),
        ("unused_3", "i8", 3),
    ]
)


class Tcp(NamedTuple):
    """What makes a source a TCP sender."""

    algorithm: str
    reply_flow: int  # the source that stands for its receiver
    size_bytes: int | None = None
    window_bytes: int = 8_000_000
    min_rto_ns: int = 10**9


class Rings(NamedTuple):
    """Each is (connections, a power of two above the window), by segment number."""

    marks: NDArray[np.uint8]  # the scoreboard's
    skip: NDArray[np.int64]  # for a SACKed segment, a later one before which all are SACKed
    other_end: NDArray[np.int64]  # at each end of a run held out of order, 1 + the other end


def new_connections(
    sources: Sequence[Any], algorithms: Sequence[str]
) -> tuple[NDArray[Any], Rings]:
    """One for each source with `tcp`, in order."""
    flows = [flow for flow, source in enumerate(sources) if source.tcp]
    connections = np.zeros(len(flows), CONNECTION)
    for index, flow in enumerate(flows):
        source, own = sources[flow], connections[index]
        tcp, mss_bytes = source.tcp, source.packet_bytes - HEADER_BYTES
        own["index"], own["flow"], own["reply_flow"] = index, flow, tcp.reply_flow
        own["algorithm"], own["mss_bytes"] = algorithms.index(tcp.algorithm), mss_bytes
        own["size_bytes"] = tcp.size_bytes or 2**61
        own["segments"] = -(-own["size_bytes"] // mss_bytes)
        own["window"] = own["ssthresh"] = max(tcp.window_bytes // mss_bytes, 1)
        own["cwnd"] = min(INITIAL_WINDOW, own["window"])
        own["rto_due_ns"], own["end_ns"] = source.start_ns, source.end_ns  # The start is a timer.
        own["min_rto_ns"], own["rto_ns"] = tcp.min_rto_ns, INITIAL_RTO_NS
        own["finished_ns"], own["ack_due_ns"], own["answer"] = -1, OFF_NS, ACK
    shape = (len(flows), 1 << int(connections["window"].max(initial=0) + 1).bit_length())
    return connections, Rings(np.zeros(shape, np.uint8), *np.zeros((2, *shape), np.int64))
