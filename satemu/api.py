"""From a scenario to its results."""

import os
import time

from satemu.emulator.run import emulate
from satemu.emulator.sources import ENGINES, build_engine
from satemu.errors import ScenarioError, suggestion
from satemu.forecast import Forecast
from satemu.observer import Observer
from satemu.policies import build_policies, check_policies
from satemu.results.store import Results
from satemu.results.summary import summarise
from satemu.results.tables import flow_table, interruption_table, topology_table
from satemu.scenario.loading import load_scenario
from satemu.scenario.schema import Scenario


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `results` holds what was run, marked as not complete."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results


def run(scenario: Scenario | str | os.PathLike[str], *, engine: str = "compiled") -> Results:
    """Plan, and emulate every packet. `engine` is "compiled" or "simpy"."""
    if engine not in ENGINES:
        raise ScenarioError(f'engine: unknown engine "{engine}". {suggestion(engine, ENGINES)}')
    return execute(_loaded(scenario), engine, Observer())


def plan(scenario: Scenario | str | os.PathLike[str]) -> Results:
    """The same as `run`, with no packets. Packet figures are absent from the results."""
    return execute(_loaded(scenario), None, Observer())


def _loaded(scenario: Scenario | str | os.PathLike[str]) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def execute(scenario: Scenario, engine_name: str | None, observer: Observer) -> Results:
    started_s = time.perf_counter()
    check_policies(scenario)
    forecast = Forecast(scenario)
    policies = build_policies(scenario, observer)
    preparing_s = time.perf_counter() - started_s
    engine = None
    if engine_name is not None:
        observer.progress("Starting the packet engine")
        engine = build_engine(forecast, engine_name)
    ran = emulate(forecast, policies, engine, observer)

    flows, interruptions = flow_table(ran), interruption_table(ran)
    tables = {"flows": flows, "interruptions": interruptions, "topology": topology_table(ran)}
    spools = ran.world.log.spools
    assert spools is not None
    tables |= {name: spool.path for name, spool in spools.tables.items()}
    summary = summarise(ran, flows, interruptions)
    summary["weights"] = getattr(policies.topology, "weights_origin", None)
    summary["timing_s"]["planning"] += preparing_s
    summary["timing_s"]["total"] = time.perf_counter() - started_s
    results = Results(summary, tables, spools)
    if not summary["complete"]:
        raise Interrupted(results)
    return results
