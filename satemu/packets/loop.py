"""The compiled engine's main loop."""

from planning.arrays import Ints
from planning.compiled import helper, kernel
from satemu.packets.calendar import collect, lane_of
from satemu.packets.connections import deliver_all, fire_timers
from satemu.packets.ends import deliver, send, wait_a_gap
from satemu.packets.queues import enqueue
from satemu.packets.state import LINKS, NONE, SINKS, State

# Sources run this far ahead: enough to be worth a loop, yet their packets stay in cache.
BUCKETS_PER_SLICE = 128


@helper
def _serve_bucket(state: State, start_ns: int, end_ns: int) -> bool:
    """Sinks and timers go first, so that what TCP sends can still reach this bucket's links."""
    clock = state.clock[0]
    until_ns, bucket_bits = clock["until_ns"], clock["bucket_bits"]
    lane = lane_of(start_ns, bucket_bits, SINKS)
    if state.calendar[lane] != NONE:
        count = collect(state, lane, state.sinks, end_ns)
        if len(state.connections) == 0:
            for place in range(count - 1, -1, -1):
                deliver(state, state.batch[place])
        elif not deliver_all(state, count):
            return False
    if clock["timer_ns"] < end_ns and not fire_timers(state, end_ns):
        return False
    lane = lane_of(start_ns, bucket_bits, LINKS)
    if state.calendar[lane] != NONE:
        for place in range(collect(state, lane, state.links, end_ns) - 1, -1, -1):
            enqueue(state, state.batch[place], until_ns, bucket_bits)
    return True


@kernel(_nrt=False)
def run(state: State, sending: Ints) -> bool:
    """Advance to the clock's `until_ns`, with the flows in `sending` as the only UDP sources.

    False if memory must grow first, after which the call can be repeated.
    """
    clock = state.clock[0]
    bits = clock["bucket_bits"]
    while clock["now_ns"] < clock["until_ns"]:
        ahead_ns = ((clock["now_ns"] >> bits) + BUCKETS_PER_SLICE) << bits
        slice_end_ns = min(ahead_ns, clock["until_ns"])
        if not send(state, sending, slice_end_ns):
            return False
        while clock["now_ns"] < slice_end_ns:
            end_ns = min(((clock["now_ns"] >> bits) + 1) << bits, slice_end_ns)
            if not _serve_bucket(state, clock["now_ns"], end_ns):
                return False
            clock["now_ns"] = end_ns
    return True


@kernel(_nrt=False)
def draw_first_gaps(state: State) -> None:
    for flow in range(len(state.senders)):
        if state.senders[flow]["poisson"]:
            wait_a_gap(state.senders[flow])
