"""The compiled engine's main loop."""

from typing import Any

import numpy as np

from planning.arrays import Ints
from planning.compiled import helper, kernel, step
from satemu.packets.calendar import collect, lane_of
from satemu.packets.connections import deliver_all, fire_timers
from satemu.packets.ends import deliver, send, wait_a_gap
from satemu.packets.engine import Records
from satemu.packets.machine import publish
from satemu.packets.mail import Mail, all_reached, next_call_comes, post, receive
from satemu.packets.queues import apply_settings, enqueue
from satemu.packets.state import (
    DONE,
    LINKS,
    MORE_MAIL,
    NEEDS_MEMORY,
    NEVER_NS,
    NONE,
    SINKS,
    WAITING,
    WALKERS,
    State,
)

# Looks at another part's word, of under a nanosecond each, before a part gives up its core.
MOST_PATIENCE = 2**20
IDLE_PATIENCE = 2**26  # between calls


@step
def _serve_links(state: State, lane: np.uint64, end_ns: int) -> None:
    """Walking a list means waiting for memory at every step. So the next few buckets' are walked
    here, in turns, where the waits overlap each other and the work. They are then in the cache.
    """
    clock = state.clock[0]
    until_ns, bucket_bits, walkers = clock["until_ns"], clock["bucket_bits"], clock["walkers"]
    count = collect(state, lane, state.links, end_ns)
    farthest = lane_of(clock["now_ns"] + (WALKERS << bucket_bits), bucket_bits, LINKS)
    walkers[np.uint32(lane >> 1) & np.uint32(WALKERS - 1)] = state.calendar[farthest]
    for place in range(count - 1, -1, -1):
        walker = np.uint32(place & (WALKERS - 1))
        walkers[walker] = state.packets[walkers[walker]]["next"]
        enqueue(state, state.batch[place], until_ns, bucket_bits)


@step
def _serve_bucket(state: State, start_ns: int, end_ns: int) -> bool:
    """Sinks and timers go first, so that what TCP sends can still reach this bucket's links."""
    clock = state.clock[0]
    bucket_bits = clock["bucket_bits"]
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
        _serve_links(state, lane, end_ns)
    return True


@helper
def _edge_ns(clock: Any, time_ns: int) -> int:
    """The last bucket's edge up to this time, or the end of the call."""
    return min(time_ns >> clock["bucket_bits"] << clock["bucket_bits"], clock["until_ns"])


@step
def _keep_in_step(state: State, mail: Mail) -> int:
    """Post and receive what is due now.

    A part posts a little before it needs the others' mail. That hides the time which word takes
    between cores, and small differences in their pace.
    """
    clock = state.clock[0]
    while True:
        if clock["post_ns"] == clock["now_ns"]:
            post(state, mail)
            clock["post_ns"] = NEVER_NS
        if clock["heard_until_ns"] > clock["now_ns"]:
            return DONE
        outcome = receive(state, mail)
        if outcome == MORE_MAIL:
            clock["post_ns"] = clock["now_ns"]
        elif outcome != DONE or clock["now_ns"] == clock["until_ns"]:
            return outcome
        else:
            heard_ns = _edge_ns(clock, clock["posted_ns"] + clock["lookahead_ns"])
            early_ns = clock["slack_ns"] if heard_ns < clock["until_ns"] else 0
            clock["heard_until_ns"] = heard_ns
            clock["post_ns"] = clock["posted_ns"] = heard_ns - early_ns


@step
def _advance(state: State, mail: Mail, sending: Ints) -> int:
    clock = state.clock[0]
    if clock["links_until_ns"] < clock["until_ns"]:
        apply_settings(state)
        clock["links_until_ns"] = clock["until_ns"]
        # A packet that is all but sent may reach another part within the lookahead.
        clock["post_ns"] = clock["posted_ns"] = clock["heard_until_ns"] = clock["now_ns"]
    while True:
        outcome = _keep_in_step(state, mail)
        if outcome != DONE or clock["now_ns"] == clock["until_ns"]:
            return outcome
        if clock["sent_until_ns"] <= clock["now_ns"]:
            ahead_ns = _edge_ns(clock, clock["now_ns"] + clock["slice_ns"])
            if not send(state, sending, ahead_ns):
                return NEEDS_MEMORY
            clock["sent_until_ns"] = ahead_ns
        last_ns = min(clock["post_ns"], clock["heard_until_ns"], clock["sent_until_ns"])
        while clock["now_ns"] < last_ns:
            end_ns = _edge_ns(clock, clock["now_ns"] + (1 << clock["bucket_bits"]))
            if not _serve_bucket(state, clock["now_ns"], end_ns):
                return NEEDS_MEMORY
            clock["now_ns"] = end_ns


@kernel(_nrt=False)
def run(state: State, mail: Mail, sending: Ints) -> int:
    """Advance a part to its clock's `until_ns`, with the flows in `sending` as its UDP sources.

    Unless DONE, it is to be called again. The first part is done when all are. The others stay
    for as long as further calls follow quickly, and so need neither Python's lock nor waking.
    """
    clock = state.clock[0]
    part = clock["part"]
    if part == 0:
        publish(mail.ordered_ns, clock["until_ns"])
    while True:
        until_ns = clock["until_ns"]
        if mail.reached_ns[part, 0] < until_ns:
            outcome = _advance(state, mail, sending)
            if outcome != DONE:
                return outcome
            publish(mail.reached_ns[part], until_ns)
        if part == 0:
            return DONE if all_reached(mail, until_ns, clock["patience"]) else WAITING
        if not next_call_comes(mail, until_ns, IDLE_PATIENCE):
            return DONE
        clock["patience"] = MOST_PATIENCE


@kernel(_nrt=False)
def draw_first_gaps(senders: Records) -> None:
    for flow in range(len(senders)):
        if senders[flow]["poisson"]:
            wait_a_gap(senders[flow])
