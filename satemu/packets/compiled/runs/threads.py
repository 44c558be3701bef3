"""The threads that run rounds: the caller's, and helpers that wait for it inside the kernel."""

from collections.abc import Callable
from functools import partial

import numba
import numpy as np

from planning.workers import Worker, raise_first
from satemu.packets.compiled.kernels.state import State, aligned
from satemu.packets.compiled.runs import rounds
from satemu.packets.compiled.runs.state import RECALL

CALLS_TO_BIND = 200  # Binding costs about as much as Numba takes to tell the types so many times.


class Threads:
    def __init__(self) -> None:
        self.begun = aligned(np.zeros(2, np.int64))
        self._helpers: list[Worker] = []
        self._failures: list[BaseException] = []
        self._run: Callable[[State, int], int] = rounds.run
        self._calls = 0

    def run(self, state: State, threads: int) -> int:
        """As `rounds.run`. The state is the same as last time, unless they have been recalled."""
        self._calls += 1
        if self._calls == CALLS_TO_BIND and hasattr(rounds.run, "compile"):
            self._run = rounds.run.compile((numba.typeof(state), numba.int64))
        while len(self._helpers) < threads - 1:
            self._helpers.append(Worker(self._failures))
        for thread, helper in enumerate(self._helpers[: threads - 1], 1):
            helper.start_if_idle(partial(self._run, state, thread))
        outcome = self._run(state, 0)
        if self._failures:
            raise_first(self._failures)
        return outcome

    def recall(self) -> None:
        """Before tables are replaced, which helpers that wait for a round would not see."""
        self.begun[1] = RECALL
        for helper in self._helpers:
            helper.finish()
        self.begun[1], self._run, self._calls = 0, rounds.run, 0
