"""The compiled engine as Python sees it: owns the kernels' memory and grows it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from planning.arrays import Bools, Ints
from satemu.packets import calendar, loop, queues
from satemu.packets import state as layout
from satemu.packets.delays import BINS
from satemu.packets.engine import (
    FLOW_COUNTS,
    IN_FLIGHT,
    LINK_COUNTS,
    TRACE,
    WORK_PER_BYTE,
    Fate,
    Records,
    Share,
    Source,
)
from satemu.packets.state import LINKS, SINKS, State
from satemu.packets.tcp.congestion import ALGORITHMS
from satemu.packets.tcp.state import HEADER_BYTES, SACK_BLOCKS, SEGMENT, new_connections

# With fewer hops to a bucket the loop's own branches count. With more, packets meet at a link and
# need sorting, and the sooner so the fewer links are in use.
HOPS_PER_BUCKET = (48, 256)
LINKS_PER_HOP = 10
WIDEST_BUCKET_BITS = 22
CACHE_LINE_BYTES = 64


def _grown(array: Records, length: int) -> Records:
    """A longer copy that starts on a cache line, with zeros in the new part."""
    raw = np.zeros(length * array.itemsize + CACHE_LINE_BYTES, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE_BYTES
    longer = raw[skip : skip + length * array.itemsize].view(array.dtype)
    longer[: len(array)] = array
    return longer


def _senders(sources: Sequence[Source]) -> Records:
    senders = np.zeros(len(sources), layout.SENDER)
    for sender, source in zip(senders, sources, strict=True):
        sender["next_ns"] = sender["start_ns"] = source.start_ns
        sender["end_ns"] = 0 if source.tcp else source.end_ns  # TCP keeps its own times.
        sender["gap_ns"], sender["flowlet_ns"] = source.gap_ns, source.flowlet_ns
        sender["size_bytes"], sender["traced"] = source.packet_bytes, source.traced
        sender["poisson"] = source.poisson_seed is not None
        sender["random"] = source.poisson_seed or 0
    senders["shares"] = senders["total_weight"] = 1  # Share 0 drops everything.
    return senders


class CompiledEngine:
    hops_per_s = 5e7

    def __init__(self, sources: Sequence[Source], queue_packets: int) -> None:
        flows = len(sources)
        connections, rings = new_connections(sources, list(ALGORITHMS))
        self.state = State(
            clock=np.zeros(1, layout.CLOCK),
            packets=np.zeros(1, layout.PACKET),
            headers=np.zeros(1, layout.HEADER),
            segments=np.zeros(1, SEGMENT),
            calendar=np.zeros(2 * layout.BUCKETS, np.uint32),
            batch=np.zeros(1, np.uint32),
            same_stop=np.zeros(1, np.uint32),
            stops=np.zeros(0, np.uint32),
            links=np.zeros(0, layout.LINK),
            ports=np.zeros(0, layout.PORT),
            departures_ns=np.zeros((1 << queue_packets.bit_length(), 0), np.int64),
            senders=_senders(sources),
            shares=np.array([(1, 0, 0, Fate.NO_ROUTE)], layout.SHARE),
            sinks=np.zeros(flows, layout.SINK),
            counts=np.zeros(flows, FLOW_COUNTS),
            histogram=np.zeros((flows, BINS), np.int64),
            trace=np.zeros(0, TRACE),
            traced_segments=np.zeros(0, SEGMENT),
            connections=connections,
            rings=rings,
        )
        self.state.sinks["connection"] = -1
        for end in ("flow", "reply_flow"):
            self.state.sinks["connection"][connections[end]] = connections["index"]
        self.clock = self.state.clock[0]
        # A whole window, or a timer's retries through the widest bucket.
        self.clock["burst"] = connections["window"].max() + 32 if len(connections) else 1
        sizes = [HEADER_BYTES if source.tcp else source.packet_bytes for source in sources]
        self._least_work = WORK_PER_BYTE * min(sizes, default=1)
        self._hops_per_ns = 0.0  # in the last call of `advance`
        self._on_a_path = np.zeros(0, np.bool_)
        self._hop_of_path: dict[tuple[int, ...], int] = {}
        self._used = {"stops": 0, "shares": 1}
        self._grow_pool()
        # Calling every kernel now compiles it, so that none does in the middle of a run.
        loop.draw_first_gaps(self.state)
        self._refile()
        queues.resume_held(self.state)
        loop.run(self.state, np.zeros(0, np.int64))

    def set_links(self, rate_bps: Ints, delay_ns: Ints, up: Bools, queue_packets: Ints) -> None:
        self._know_links(len(up))
        links, ports = self.state.links, self.state.ports
        went_down = (ports["up"] > up).any()
        ports["rate_bps"], ports["up"] = rate_bps, up
        links["delay_ns"], links["service_bytes"] = delay_ns, 0
        ports["queue_packets"] = queue_packets
        if went_down:
            self._refile()

    def set_shares(self, flow: int, shares: Sequence[Share]) -> None:
        rows = [(share.weight, 0, self._first_hop(flow, share), share.fate) for share in shares]
        first = self._append("shares", rows)
        sender = self.state.senders[flow]
        sender["first_share"], sender["shares"] = first, len(shares)
        sender["total_weight"], sender["flowlet_until_ns"] = sum(s.weight for s in shares), 0

    def advance(self, until_ns: int) -> None:
        if until_ns <= self.clock["now_ns"]:
            return
        senders = self.state.senders
        sending = np.flatnonzero(senders["next_ns"] < np.minimum(senders["end_ns"], until_ns))
        self._fit_buckets(sending)
        self.clock["until_ns"] = until_ns
        hops, span_ns = self.hops(), until_ns - int(self.clock["now_ns"])
        queues.resume_held(self.state)
        while not loop.run(self.state, sending):
            self._grow_pool()
        self._hops_per_ns = (self.hops() - hops) / span_ns

    def flow_counts(self) -> Records:
        return self.state.counts.copy()

    def links_known(self) -> int:
        return len(self.state.links)

    def link_counts(self, links: Ints) -> Records:
        counts = np.zeros(len(links), LINK_COUNTS)
        counts["carried_bytes"] = self.state.links["carried_bytes"][links]
        for cause in ("queue_full", "link_down"):
            counts[cause] = self.state.ports[cause][links]
        return counts

    def connections(self) -> Records:
        return self.state.connections.copy()

    def delay_histogram(self) -> Ints:
        return self.state.histogram

    def in_flight(self) -> Ints:
        flows = self.state.headers["flow"][self._alive()]
        return np.bincount(flows, minlength=len(self.state.senders))

    def hops(self) -> int:
        return int(self.clock["hops"])

    def trace(self) -> Records:
        state, ended, alive = self.state, int(self.clock["traced"]), self._alive()
        headers = state.headers[alive]
        alive = alive[headers["sequence"] < state.senders["traced"][headers["flow"]]]
        trace = np.concatenate([state.trace[:ended], np.full(len(alive), IN_FLIGHT, TRACE)])
        for name in ("flow", "sequence", "sent_ns"):
            trace[name][ended:] = state.headers[name][alive]
        trace["size_bytes"][ended:] = state.packets["size_bytes"][alive]
        segments = trace["segment"]
        segments[:] = np.concatenate([state.traced_segments[:ended], state.segments[alive]])
        # Packets are reused, so fields that were not written still hold an earlier one's.
        segments[state.sinks["connection"][trace["flow"]] < 0] = 0
        segments["sack"][np.arange(SACK_BLOCKS) >= segments["blocks"][:, None]] = 0
        return trace[np.lexsort((trace["sequence"], trace["flow"]))]

    def _alive(self) -> Ints:
        state = self.state
        alive = state.batch[: self._refile()].tolist()
        for port in state.ports[state.ports["held"] > 0]:
            index = port["first_held"]
            for _ in range(port["held"]):
                alive.append(index)
                index = state.packets["next"][index]
        return np.array(alive, np.int64)

    def _refile(self) -> int:
        count = calendar.take_all(self.state)
        queues.refile(self.state, count)
        return count

    def _fit_buckets(self, sending: Ints) -> None:
        """Size buckets for the load, but never wider than the quickest hop takes."""
        state = self.state
        stops_per_ns = max(self._hops_per_ns, float((4 / state.senders["gap_ns"][sending]).sum()))
        live = self._on_a_path & (state.ports["up"] > 0) & (state.ports["rate_bps"] > 0)
        hops = np.clip(np.count_nonzero(live) / LINKS_PER_HOP, *HOPS_PER_BUCKET)
        width_ns = int(hops / stops_per_ns) if stops_per_ns else 2**WIDEST_BUCKET_BITS
        sending_ns = self._least_work // state.ports["rate_bps"][live]
        width_ns = int((state.links["delay_ns"][live] + sending_ns).min(initial=width_ns))
        bits = min(max(width_ns.bit_length() - 1, 0), WIDEST_BUCKET_BITS)
        # Filing everything again takes a moment, so buckets that are a little narrow stay.
        if not 0 <= bits - self.clock["bucket_bits"] <= 1:
            self.clock["bucket_bits"] = bits
            self._refile()

    def _first_hop(self, flow: int, share: Share) -> int:
        if share.fate is not Fate.DELIVERED:
            return 0
        stops = (SINKS, *(2 * link + LINKS for link in share.links), 2 * flow + SINKS)
        if stops not in self._hop_of_path:
            self._know_links(max(share.links, default=-1) + 1)
            self._on_a_path[list(share.links)] = True
            self._hop_of_path[stops] = self._append("stops", stops) + 1
        return self._hop_of_path[stops]

    def _append(self, table: str, rows: Sequence[Any]) -> int:
        """Add rows to a table that only grows, and return the place of the first."""
        first = self._used[table]
        self._used[table] = end = first + len(rows)
        if end > len(getattr(self.state, table)):
            self._resize(2 * end, table)
        getattr(self.state, table)[first:end] = rows
        return first

    def _resize(self, length: int, *tables: str) -> None:
        grown: dict[str, Any] = {
            table: _grown(getattr(self.state, table), length) for table in tables
        }
        self.state = self.state._replace(**grown)

    def _know_links(self, count: int) -> None:
        if count <= len(self.state.links):
            return
        self._resize(count, "links", "ports")
        self._on_a_path = _grown(self._on_a_path, count)
        rows, known = self.state.departures_ns.shape
        if count > known:  # Nothing is copied: `advance` writes the ring afresh.
            departures_ns = np.zeros((rows, count + count // 4), np.int64)
            self.state = self.state._replace(departures_ns=departures_ns)

    def _grow_pool(self) -> None:
        clock, old = self.clock, len(self.state.packets)
        if clock["spare"] <= clock["burst"]:
            size = 2 * old + int(clock["burst"])
            self._resize(size, "packets", "headers", "segments", "batch", "same_stop")
            self.state.packets["next"][old:] = np.append(np.arange(old + 1, size), clock["free"])
            clock["free"], clock["spare"] = old, clock["spare"] + size - old
        needed = clock["traced"] + len(self.state.packets) + clock["burst"]
        if needed >= len(self.state.trace):
            self._resize(2 * needed, "trace", "traced_segments")
