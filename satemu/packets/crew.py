"""The compiled engine's parts, and the threads that run them side by side."""

from functools import partial
from typing import Any

import numpy as np

from planning.arrays import Ints
from planning.workers import Worker
from satemu.packets import loop, mail, pace
from satemu.packets.owners import Owners
from satemu.packets.part import Load, Part
from satemu.packets.state import LINKS


class Crew:
    """Parts that are out of work have no packets, but keep what they counted."""

    def __init__(self, shared: dict[str, Any], queue_packets: int, burst: int) -> None:
        self._shared, self._burst = shared, burst
        self._ring_length = 1 << queue_packets.bit_length()
        self.parts = [Part(0, self._ring_length, shared)]
        self.working = self.parts[:1]
        self._mail = mail.new_mail(1)
        self._workers: list[Worker] = []
        self._failures: list[BaseException] = []
        self._source_owner = np.zeros(0, np.uint32)
        self.bucket_bits = 0

    def compile(self) -> None:
        """Now, so that it does not happen in the middle of a run."""
        loop.run(self.parts[0].state, self._mail, self.parts[0].sending)

    def share(self, **tables: Any) -> None:
        """Give every part these tables in place of the ones it has."""
        self._recall()
        self._shared |= tables
        for part in self.parts:
            part.share(**tables)

    def load(self) -> Load:
        """A copy of every packet alive."""
        loads = [part.load() for part in self.working]
        return Load._make(map(np.concatenate, zip(*loads, strict=True)))

    def deal(self, load: Load, owners: Owners, links: Ints) -> None:
        """Start afresh, each part with those of these packets and links that it owns."""
        self.share(owner=owners.stop)
        while len(self.parts) < owners.parts:
            self.parts.append(Part(len(self.parts), self._ring_length, self._shared))
            self._workers.append(Worker(self._failures))
        self.working, self._source_owner = self.parts[: owners.parts], owners.source
        self._mail = mail.new_mail(owners.parts)
        self._set_clocks(
            now_ns=self.parts[0].clock["now_ns"],
            bucket_bits=self.bucket_bits,
            # A stop may still show a ticket from its last owner, which must not pass for a new one.
            ticket=max(part.clock["ticket"] for part in self.parts),
            burst=max(self._burst, (owners.parts - 1) * mail.BOX_PACKETS),
            round=0,
            timer_ns=0,
        )
        for number, part in enumerate(self.working):
            part.share(own_links=links[owners.stop[2 * links + LINKS] == number].astype(np.uint32))
            part.reload(load.where(owners.stop[load.packets["stop"]] == number))

    def assign(self, sending: Ints) -> None:
        """Give these UDP flows to their owners."""
        self._recall()
        for number, part in enumerate(self.working):
            part.sending = sending[self._source_owner[sending] == number]

    def refile(self) -> None:
        for part in self.working:
            part.refile()

    def advance(self, until_ns: int, lookahead_ns: int, slice_ns: int, bucket_bits: int) -> int:
        """The caller's thread runs the first part. Returns the hops since the start."""
        if bucket_bits != self.bucket_bits:
            self.bucket_bits = bucket_bits
            self._set_clocks(bucket_bits=bucket_bits)
            self.refile()
        slack_ns = pace.slack_ns(bucket_bits, lookahead_ns)
        self._set_clocks(
            until_ns=until_ns, lookahead_ns=lookahead_ns, slack_ns=slack_ns, slice_ns=slice_ns
        )
        try:
            for worker, part in zip(self._workers, self.working[1:], strict=False):
                worker.start(partial(part.advance, self._mail, until_ns, self._failures))
            self.parts[0].advance(self._mail, until_ns, self._failures)
        except BaseException as error:
            self._failures.append(error)
        if self._failures:
            self._recall()
            raise self._failures[0]
        return sum(int(part.clock["hops"]) for part in self.parts)

    def _recall(self) -> None:
        """Parts that wait in the kernel for the next call would not see their tables replaced."""
        self._mail.ordered_ns[0] = mail.RECALL
        for worker in self._workers[: len(self.working) - 1]:
            worker.finish()
        self._mail.ordered_ns[0] = 0

    def _set_clocks(self, **fields: int) -> None:
        for part in self.working:
            for name, value in fields.items():
                part.clock[name] = value
