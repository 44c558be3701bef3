"""Ground stations, and where the Earth's turning takes them."""

import csv
import functools
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from skyfield.api import load, wgs84
from skyfield.sgp4lib import theta_GMST1982

from planning.arrays import Floats
from satemu.errors import suggestion
from satemu.scenario.schema import Scenario, Station

_LISTS = {path.stem: path for path in sorted((Path(__file__).parent / "data").glob("*.csv"))}
_timescale = functools.cache(lambda: load.timescale(builtin=True))


def load_stations(scenario: Scenario) -> list[Station]:
    stations = scenario.ground.stations
    if not isinstance(stations, str):
        return stations
    if stations not in _LISTS:
        raise scenario.error(
            "ground.stations", f'no list is called "{stations}". {suggestion(stations, _LISTS)}'
        )
    with _LISTS[stations].open(encoding="utf-8") as file:
        return [
            Station(
                name=row["name"],
                latitude_deg=float(row["latitude"]),
                longitude_deg=float(row["longitude"]),
            )
            for row in csv.DictReader(file)
        ]


class Ground:
    def __init__(self, stations: Sequence[Station], epoch: datetime) -> None:
        self.stations, self.epoch = stations, epoch
        places = np.array([(s.latitude_deg, s.longitude_deg, s.elevation_m) for s in stations])
        self.position_ecef_m: Floats = wgs84.latlon(*places.reshape(-1, 3).T).itrs_xyz.m.T

    def position_m(self, time_s: float) -> Floats:
        """(stations, 3) in the satellites' frame, TEME."""
        time = _timescale().from_datetime(self.epoch + timedelta(seconds=time_s))
        angle_rad, _ = theta_GMST1982(time.whole, time.ut1_fraction)
        cos, sin = np.cos(angle_rad), np.sin(angle_rad)
        return self.position_ecef_m @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
