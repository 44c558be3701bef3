"""SGP4 for a whole constellation at once. Positions are in the TEME frame."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray, jday
from sgp4.earth_gravity import wgs72

from planning.arrays import Floats, Ints
from satemu.scenario.readers.element_set import ElementSet
from satemu.scenario.schema import Shell

DAY_S = 86_400.0
SGP4_EPOCH_JD = 2_433_281.5  # 1949 December 31, from which SGP4 counts days


def julian_date(instant: datetime) -> tuple[float, float]:
    """Whole and fractional days, kept apart for precision."""
    second = instant.second + instant.microsecond / 1e6
    return jday(instant.year, instant.month, instant.day, instant.hour, instant.minute, second)


def walker_sets(shell: Shell, epoch: datetime) -> list[ElementSet]:
    """Circular orbits with no drag, plane by plane."""
    planes, per_plane = shell.planes or 0, shell.satellites_per_plane or 0
    radius_km = wgs72.radiusearthkm + (shell.altitude_km or 0.0)
    by_height = math.sqrt(wgs72.mu / radius_km**3) * DAY_S / (2 * math.pi)
    orbit = (shell.mean_motion_rev_day or by_height, 0.0, shell.inclination_deg or 0.0)
    sets = []
    for plane in range(planes):
        node_deg = plane * (shell.raan_spread_deg or 360) / planes
        phasing = shell.phasing or 0
        lead = plane % 2 / 2 if phasing == "alternate" else plane * phasing / planes
        for slot in range(per_plane):
            anomaly_deg = 360 * ((slot + lead) / per_plane % 1)
            sets.append(ElementSet("", None, epoch, *orbit, node_deg, 0.0, anomaly_deg))
    return sets


def altitude_km(elements: ElementSet) -> float:
    """As the key of that name has it: by Kepler's law, above the equator."""
    motion_rad_s = elements.mean_motion_rev_day * 2 * math.pi / DAY_S
    return (wgs72.mu / motion_rad_s**2) ** (1 / 3) - wgs72.radiusearthkm


def _satrec(elements: ElementSet) -> Satrec:
    whole, fraction = julian_date(elements.epoch)
    satrec = Satrec()
    satrec.sgp4init(
        *(WGS72, "i", 0, whole - SGP4_EPOCH_JD + fraction),
        *(elements.bstar, 0.0, 0.0),  # SGP4 does not use the mean motion's derivatives.
        elements.eccentricity,
        *map(math.radians, (elements.perigee_deg, elements.inclination_deg)),
        math.radians(elements.mean_anomaly_deg),
        elements.mean_motion_rev_day * 2 * math.pi / 1440,
        math.radians(elements.raan_deg),
    )
    return satrec


class Orbits:
    def __init__(self, sets: Sequence[ElementSet], epoch: datetime) -> None:
        self.sets, self.epoch = sets, epoch
        self.elements = [*map(_satrec, sets)]
        self._array = SatrecArray(self.elements)

    @property
    def period_s(self) -> float:
        """Of the slowest satellite."""
        return DAY_S / min(elements.mean_motion_rev_day for elements in self.sets)

    def positions_m(self, times_s: Floats, some: Ints | None = None) -> Floats:
        """(satellites, times, 3), at seconds after the epoch. NaN where SGP4 reports an error."""
        whole, fraction = julian_date(self.epoch)
        array = self._array if some is None else SatrecArray([self.elements[k] for k in some])
        errors, positions, _ = array.sgp4(np.full(len(times_s), whole), fraction + times_s / DAY_S)
        positions *= 1e3
        positions[errors > 0] = np.nan
        return positions

    def mean_places(self) -> tuple[Floats, Floats, Floats, Floats]:
        """At the epoch: mean inclination, node and argument of latitude in degrees, and height
        in kilometres. Unlike a position, these do not wobble round the orbit.
        """
        rows = []
        for satrec in self.elements:
            satrec.sgp4(*julian_date(self.epoch))
            rows.append((satrec.im, satrec.Om, satrec.om + satrec.mm, satrec.a))
        inclination, node, along, radii = np.array(rows).T
        height_km = (radii - 1) * wgs72.radiusearthkm
        return np.degrees(inclination), np.degrees(node) % 360, np.degrees(along) % 360, height_km
