"""What the processes of one emulated network share."""

import contextlib
import time
from collections.abc import Iterator

import numpy as np

from planning.arrays import Floats, Ints
from planning.validation import InvalidPlan
from satemu.emulator.clock import Alarm, Clock, Phase
from satemu.emulator.log import Interruption, Lifetime, Log
from satemu.emulator.network import Network
from satemu.emulator.stopping import Stop
from satemu.forecast import Forecast
from satemu.observer import Observer
from satemu.packets.engine import LINK_COUNTS, PacketEngine, Records
from satemu.timing import next_multiple, to_ns, to_s


class World:
    def __init__(
        self,
        clock: Clock,
        forecast: Forecast,
        log: Log,
        stop: Stop,
        observer: Observer,
        engine: PacketEngine | None,
    ) -> None:
        self.clock, self.forecast, self.scenario = clock, forecast, forecast.scenario
        self.log, self.stop, self.observer, self.engine = log, stop, observer, engine
        self.network = Network()
        self.allocation_alarm = Alarm(clock, Phase.ALLOCATE)
        self.power_alarm = Alarm(clock, Phase.POWER)
        self.motion_alarm = Alarm(clock, Phase.MOTION)
        self.planned_changes_ns: set[int] = set()  # when the routable links are to change
        self.stage_end_ns = 0
        self.drain_until_ns = 0
        self.flows_on: dict[int, set[int]] = {}  # by pair
        self._lifetime: dict[int, Lifetime] = {}
        self._outage: dict[int, tuple[Interruption, int]] = {}

    @contextlib.contextmanager
    def planning(self, kind: str, flows: Ints | None = None) -> Iterator[None]:
        """Around a call to a policy: times it, and puts its mistakes in the user's terms."""
        started_s = time.perf_counter()
        try:
            with self.stop.abandonable():
                yield
        except InvalidPlan as error:
            name = getattr(self.scenario, kind).policy
            place = f'"{name}" at {to_s(self.clock.now_ns):g} s'
            if error.flow is not None and flows is not None:
                place += f', flow "{self.forecast.flows.name[flows[error.flow]]}"'
            raise self.scenario.error(f"{kind}.policy", f"{place}: {error}.") from None
        finally:
            self.log.timing_s["planning"] += time.perf_counter() - started_s

    def link_counts(self) -> Records:
        """(links,), with zeros for those that the engine has not yet heard of."""
        counts = np.zeros(len(self.network.power_w), LINK_COUNTS)
        if self.engine is not None:
            known = self.engine.link_counts()
            counts[: len(known)] = known
        return counts

    def lost_packets(self) -> Ints:
        """(pairs,): to the pair being down, since the start."""
        return self.link_counts()["link_down"].reshape(-1, 2).sum(axis=1)

    def next_power_update_ns(self, time_ns: int) -> int:
        return next_multiple(time_ns, to_ns(self.scenario.power.interval_s))

    def longest_m(self, pairs: Ints, start_ns: int, end_ns: int) -> Floats:
        network = self.network
        return self.forecast.ephemeris.longest_m(
            network.a[pairs], network.b[pairs], start_ns, end_ns
        )

    def withdraw(self, pairs: Ints) -> list[set[int]]:
        """Take pairs out of the allocation. Returns, for each, the flows that must move off it."""
        self.network.routable[pairs] = False
        if len(pairs):
            self.allocation_alarm.ring()
        end_ns = self.forecast.flows.end_ns
        return [
            {flow for flow in self.flows_on.get(pair, ()) if end_ns[flow] > self.clock.now_ns}
            for pair in pairs.tolist()
        ]

    def take_down(self, pairs: Ints, reasons: list[Interruption]) -> None:
        lost = self.lost_packets()
        for pair, reason in zip(pairs.tolist(), reasons, strict=True):
            self._lifetime.pop(pair).down_ns = reason.down_ns = self.clock.now_ns
            self._outage[pair] = reason, int(lost[pair])
        self.network.up[pairs] = False
        if len(pairs):
            self.power_alarm.ring()

    def bring_up(self, pairs: Ints) -> None:
        self.close_outages(pairs.tolist())
        for pair in pairs.tolist():
            self._lifetime[pair] = Lifetime(pair, self.clock.now_ns)
            self.log.lifetimes.append(self._lifetime[pair])
        self.network.up[pairs] = self.network.routable[pairs] = True
        if len(pairs):
            self.allocation_alarm.ring()

    def close_outages(self, pairs: list[int] | None = None) -> None:
        """Charge each interruption with what its link lost while it was down."""
        lost = self.lost_packets()
        for pair in list(self._outage) if pairs is None else pairs:
            if pair in self._outage:
                reason, before = self._outage.pop(pair)
                reason.packets_lost += int(lost[pair]) - before
