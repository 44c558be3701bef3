"""Handing the flows to a packet engine."""

from satemu.forecast import Forecast
from satemu.packets.compiled import CompiledEngine
from satemu.packets.engine import PacketEngine, Source
from satemu.packets.plain import PlainEngine
from satemu.seeds import Stream, derived_seed
from satemu.timing import NS_PER_S

ENGINES: dict[str, type[PacketEngine]] = {"compiled": CompiledEngine, "simpy": PlainEngine}


def build_engine(forecast: Forecast, name: str, traced: bool = False) -> PacketEngine:
    sources = []
    for number, flow in enumerate(forecast.flows.all):
        gap_ns = 8 * flow.packet_bytes * NS_PER_S / flow.rate_bps
        seed = (
            derived_seed(forecast.scenario.seed, Stream.ARRIVALS, number) if flow.poisson else None
        )
        start_ns = flow.start_ns + (0 if flow.poisson else int(flow.phase * gap_ns))
        sources.append(Source(start_ns, flow.end_ns, gap_ns, flow.packet_bytes, seed, traced))
    return ENGINES[name](sources, forecast.scenario.links.queue_packets)
