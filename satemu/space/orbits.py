"""SGP4 for a whole constellation at once. Positions are in the TEME frame."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray, jday
from sgp4.earth_gravity import wgs72

from planning.arrays import Floats
from satemu.scenario.schema import Shell

DAY_S = 86_400.0
SGP4_EPOCH_JD = 2_433_281.5  # 1949 December 31, from which SGP4 counts days


def julian_date(instant: datetime) -> tuple[float, float]:
    """Whole and fractional days, kept apart for precision."""
    second = instant.second + instant.microsecond / 1e6
    return jday(instant.year, instant.month, instant.day, instant.hour, instant.minute, second)


def mean_motion_rad_s(shell: Shell) -> float:
    if shell.altitude_km is None:
        return 2 * math.pi * (shell.mean_motion_rev_day or 0.0) / DAY_S
    return math.sqrt(wgs72.mu / (wgs72.radiusearthkm + shell.altitude_km) ** 3)


def walker_elements(shell: Shell, epoch: datetime) -> list[Satrec]:
    whole, fraction = julian_date(epoch)
    elements = []
    for plane in range(shell.planes):
        node_rad = math.radians(plane * shell.raan_spread_deg / shell.planes)
        lead = (
            plane % 2 / 2 if shell.phasing == "alternate" else plane * shell.phasing / shell.planes
        )
        for slot in range(shell.satellites_per_plane):
            anomaly_rad = 2 * math.pi * ((slot + lead) / shell.satellites_per_plane % 1)
            element = Satrec()
            element.sgp4init(
                *(WGS72, "i", 0, whole - SGP4_EPOCH_JD + fraction),
                *(0.0, 0.0, 0.0),  # no drag
                *(0.0, 0.0),  # circular, so no perigee
                math.radians(shell.inclination_deg),
                anomaly_rad,
                mean_motion_rad_s(shell) * 60,
                node_rad,
            )
            elements.append(element)
    return elements


class Orbits:
    def __init__(self, elements: Sequence[Satrec], epoch: datetime) -> None:
        self.elements, self.epoch = elements, epoch
        self._array = SatrecArray(elements)

    @property
    def period_s(self) -> float:
        """Of the slowest satellite."""
        return 2 * math.pi * 60 / min(element.no_kozai for element in self.elements)

    def positions_m(self, times_s: Floats) -> Floats:
        """(satellites, times, 3), at seconds after the epoch."""
        whole, fraction = julian_date(self.epoch)
        _, positions_km, _ = self._array.sgp4(
            np.full(len(times_s), whole), fraction + times_s / DAY_S
        )
        positions_km *= 1e3
        return positions_km
