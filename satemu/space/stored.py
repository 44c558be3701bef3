"""Orbits from a run's own table of satellites, so that its results need no other file."""

from datetime import datetime
from typing import Any

from satemu.scenario.readers.element_set import ElementSet
from satemu.space.orbits import Orbits

ORBIT_COLUMNS = ElementSet._fields[3:10]


def stored_orbits(summary: dict[str, Any], satellites: Any) -> Orbits:
    used = satellites.dropna(subset="satellite")[["epoch", *ORBIT_COLUMNS]]
    sets = [
        ElementSet("", None, datetime.fromisoformat(epoch), *orbit)
        for epoch, *orbit in used.itertuples(index=False)
    ]
    return Orbits(sets, datetime.fromisoformat(summary["scenario"]["epoch"]))
