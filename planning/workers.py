"""Threads that take jobs in order, on another core than the caller's."""

import contextlib
import ctypes
import os
import sys
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import NoReturn

Job = Callable[[], None]
# Linux often wakes a thread on the core that woke it, and the two then take turns there.
_present_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None


def _serve(jobs: SimpleQueue[Job | None], failures: list[BaseException]) -> None:
    while job := jobs.get():
        try:
            job()
        except BaseException as error:
            failures.append(error)
        del job  # It would keep its memory alive.


def _end(thread: threading.Thread, jobs: SimpleQueue[Job | None]) -> None:
    jobs.put(None)
    if thread is not threading.current_thread():
        thread.join()  # Python must not shut down under a kernel that is still running.


def raise_first(failures: list[BaseException]) -> NoReturn:
    """And empty the list. Workers hold it, so a traceback in it would keep them alive for good."""
    first, failures[:] = failures[0], []
    raise first


class Worker:
    """Its thread ends when it is forgotten. What a job raises is added to `failures`."""

    def __init__(self, failures: list[BaseException]) -> None:
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._thread = threading.Thread(target=_serve, args=(self._jobs, failures), daemon=True)
        self._thread.start()
        self._avoided_core, self._idle = -1, threading.Event()
        self._idle.set()
        weakref.finalize(self, _end, self._thread, self._jobs)

    def start(self, job: Job) -> None:
        if _present_core is not None and (core := _present_core()) != self._avoided_core:
            self._avoided_core, allowed = core, os.sched_getaffinity(0)
            with contextlib.suppress(OSError):  # Sandboxes may refuse, and it is only for speed.
                os.sched_setaffinity(self._thread.native_id or 0, allowed - {core} or allowed)
        self._jobs.put(job)

    def start_if_idle(self, job: Callable[[], object]) -> None:
        def run_and_say_so() -> None:
            job()
            idle.set()

        if (idle := self._idle).is_set():
            idle.clear()
            self.start(run_and_say_so)

    def finish(self) -> None:
        """Wait for every job so far."""
        finished = threading.Event()
        self._jobs.put(finished.set)
        finished.wait()
