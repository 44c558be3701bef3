"""Where packets start and end: sources, sinks and the counts that they keep."""

import math
from typing import Any

import numpy as np

from planning.compiled import helper
from satemu.packets import delays
from satemu.packets.calendar import file_packet
from satemu.packets.engine import Fate
from satemu.packets.state import NONE, State

DELIVERED = int(Fate.DELIVERED)
_delay_bin = helper(delays.delay_bin)


@helper
def end_packet(state: State, index: int, fate: int, time_ns: int) -> None:
    """Count the packet's fate, and free it."""
    clock, header = state.clock[0], state.headers[index]
    state.counts[header["flow"]]["ended"][fate] += 1
    if state.senders[header["flow"]]["traced"]:
        row = state.trace[clock["traced"]]
        row["flow"], row["sequence"] = header["flow"], header["sequence"]
        row["sent_ns"], row["ended_ns"], row["fate"] = header["sent_ns"], time_ns, fate
        clock["traced"] += 1
    state.packets[index]["next"] = clock["free"]
    clock["free"] = index


@helper
def deliver(state: State, index: int) -> None:
    packet, header = state.packets[index], state.headers[index]
    flow = packet["stop"] >> 1
    counts, sink = state.counts[flow], state.sinks[flow]
    delay_ns = packet["time_ns"] - header["sent_ns"]
    least_ns = counts["delay_min_ns"] if counts["ended"][DELIVERED] else delay_ns
    counts["delivered_bytes"] += packet["size_bytes"]
    counts["delay_sum_ns"] += delay_ns
    counts["delay_min_ns"] = min(least_ns, delay_ns)
    counts["delay_max_ns"] = max(counts["delay_max_ns"], delay_ns)
    counts["reordered"] += header["sequence"] < sink["newest"]
    sink["newest"] = max(sink["newest"], header["sequence"])
    state.histogram[flow, _delay_bin(delay_ns)] += 1
    end_packet(state, index, DELIVERED, packet["time_ns"])


@helper
def _exponential(sender: Any) -> float:
    """A draw of mean 1 from the sender's own SplitMix64 stream."""
    sender["random"] += np.uint64(0x9E3779B97F4A7C15)
    bits = sender["random"]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = (bits ^ (bits >> np.uint64(31))) >> np.uint64(11)
    return -math.log((np.int64(bits) + 1) / 2.0**53)


@helper
def wait_a_gap(sender: Any) -> None:
    """Times count from the flow's start, so that rounding never adds up."""
    sender["gaps"] += _exponential(sender) if sender["poisson"] else 1.0
    sender["next_ns"] = sender["start_ns"] + int(sender["gaps"] * sender["gap_ns"])


@helper
def _next_share(state: State, sender: Any) -> Any:
    """Smooth weighted round robin."""
    richest, most = 0, -(2**62)
    for place in range(sender["first_share"], sender["first_share"] + sender["shares"]):
        share = state.shares[np.uint32(place)]
        credit = share["credit"] + share["weight"]
        share["credit"] = credit
        richest = place if credit > most else richest
        most = max(most, credit)
    state.shares[richest]["credit"] -= sender["total_weight"]
    return state.shares[richest]


@helper
def has_room(state: State) -> bool:
    """For one more packet, and for every packet alive to end up in the trace."""
    clock = state.clock[0]
    return bool(clock["free"] != NONE and clock["traced"] + len(state.packets) <= len(state.trace))


@helper
def send(state: State, flow: int, end_ns: int) -> bool:
    """Create the flow's packets up to `end_ns`. False if memory must grow first."""
    clock, sender, counts = state.clock[0], state.senders[flow], state.counts[flow]
    while sender["next_ns"] < min(end_ns, sender["end_ns"]):
        if not has_room(state):
            return False
        index = np.uint32(clock["free"])
        packet, header = state.packets[index], state.headers[index]
        clock["free"] = packet["next"]
        header["flow"], header["sequence"] = flow, counts["sent"]
        header["sent_ns"] = sender["next_ns"]
        counts["sent"] += 1
        share = _next_share(state, sender)
        if share["fate"] == DELIVERED:
            packet["time_ns"], packet["size_bytes"] = sender["next_ns"], sender["size_bytes"]
            packet["hop"], packet["stop"] = share["hop"], state.stops[share["hop"]]
            file_packet(state, int(index), clock["bucket_bits"])
        else:
            end_packet(state, int(index), share["fate"], sender["next_ns"])
        wait_a_gap(sender)
    return True
