"""Checks that involve more than one key, and limits on a run's size."""

import math

from satemu.scenario.schema import Scenario

MAX_SATELLITES = 100_000
MAX_FLOWS = 100_000
MAX_STEPS = 10_000_000
MAX_PERIODS = 100_000


def check_rules(scenario: Scenario) -> None:
    _check_shells(scenario)
    _check_timing(scenario)
    _check_offsets(scenario)
    _check_traffic(scenario)


def _check_shells(scenario: Scenario) -> None:
    groups = scenario.topology.groups_per_plane
    for index, shell in enumerate(scenario.shells):
        if (shell.altitude_km is None) == (shell.mean_motion_rev_day is None):
            raise scenario.error(
                f"shells.{index}.altitude_km", "give exactly one of it and mean_motion_rev_day."
            )
        if groups > max(shell.satellites_per_plane, 2):
            raise scenario.error(
                "topology.groups_per_plane",
                f"is {groups}, but a plane has {shell.satellites_per_plane} satellites. Lower it.",
            )
    satellites = sum(shell.planes * shell.satellites_per_plane for shell in scenario.shells)
    if satellites > MAX_SATELLITES:
        raise scenario.error(
            "shells", f"hold {satellites:,} satellites. The limit is {MAX_SATELLITES:,}."
        )


def _check_timing(scenario: Scenario) -> None:
    topology = scenario.topology
    # The first window starts at 0, not half a window early, and must end before the second.
    needed_s = 1.5 * topology.groups_per_plane * topology.rotation_s
    if needed_s > topology.interval_s < scenario.duration_s:
        raise scenario.error(
            "topology.interval_s",
            f"windows would overlap. Raise it to {needed_s:g}, or lower topology.rotation_s or "
            "topology.groups_per_plane.",
        )
    if scenario.allocation.lead_s >= topology.interval_s - needed_s > 0:
        raise scenario.error(
            "allocation.lead_s",
            f"reaches into the window before. Keep it under {topology.interval_s - needed_s:g}.",
        )
    for key, interval_s, most in (
        ("step_s", scenario.step_s, MAX_STEPS),
        ("power.interval_s", scenario.power.interval_s, MAX_STEPS),
        ("output.bin_s", scenario.output.bin_s, MAX_STEPS),
        ("topology.interval_s", topology.interval_s, MAX_PERIODS),
    ):
        if scenario.duration_s / interval_s > most:
            raise scenario.error(
                key, f"cuts the run into over {most:,} parts. Raise it, or lower duration_s."
            )


def _check_offsets(scenario: Scenario) -> None:
    topology = scenario.topology
    if topology.policy == "schedule" and topology.offsets is None:
        raise scenario.error(
            "topology.offsets", 'is missing. "schedule" needs one entry a period, as in [0, -1].'
        )
    planes = sum(shell.planes for shell in scenario.shells)
    groups = topology.groups_per_plane
    for period, entry in enumerate(topology.offsets or ()):
        if isinstance(entry, int):
            continue
        rows = [len(row) for row in entry if isinstance(row, list)]
        if not (rows == [groups] * planes if rows else len(entry) in (planes, planes * groups)):
            raise scenario.error(
                f"topology.offsets.{period}",
                f"must be one offset, {planes} (one a plane) or {planes * groups} (one a group).",
            )


def _check_traffic(scenario: Scenario) -> None:
    least, most = flows_per_period(scenario)
    if least > most:
        raise scenario.error("traffic.flows_per_period", f"is backwards. Write [{most}, {least}].")
    if not most and not scenario.flows:
        raise scenario.error(
            "traffic", "there is none. Set traffic.flows_per_period, or add a [[flows]] table."
        )
    total = len(scenario.flows) + most * math.ceil(
        scenario.duration_s / scenario.topology.interval_s
    )
    if total > MAX_FLOWS:
        raise scenario.error(
            "traffic.flows_per_period", f"gives up to {total:,} flows. The limit is {MAX_FLOWS:,}."
        )
    for index, flow in enumerate(scenario.flows):
        if flow.end_s is not None and flow.end_s <= flow.start_s:
            raise scenario.error(
                f"flows.{index}.end_s", f"must be after start_s, {flow.start_s:g}."
            )


def flows_per_period(scenario: Scenario) -> tuple[int, int]:
    """The least and the most random flows in a period."""
    count = scenario.traffic.flows_per_period or 0
    return (count, count) if isinstance(count, int) else (count[0], count[1])
