"""One satellite's mean elements, from the fields of an OMM or the columns of a TLE."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from satemu.scenario.readers import table


class ElementSet(NamedTuple):
    name: str
    catalog_number: int | None
    epoch: datetime
    mean_motion_rev_day: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float
    perigee_deg: float  # the argument of perigee
    mean_anomaly_deg: float
    bstar: float = 0.0
    debris: bool = False  # as the file says
    decay_date: datetime | None = None


class BadSet(NamedTuple):
    name: str
    problem: str  # begins with the place in the file


_OMM_NUMBERS = (
    *("MEAN_MOTION", "ECCENTRICITY", "INCLINATION"),
    *("RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"),
)
_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # without I and O


def _catalog_number(text: str) -> int | None:
    """Alpha-5 writes the ten-thousands as a letter."""
    text = text.strip().removesuffix(".0")
    if re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", text):
        return _ALPHA_5.index(text[0]) * 10_000 + int(text[1:])
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text) else None


def parse_time(text: str) -> datetime:
    """ISO 8601, by date or by day of the year. With no zone it is UTC."""
    spelt = text.strip().removesuffix("UTC").strip().replace("/", "-").upper()
    try:
        if by_day := re.fullmatch(r"(\d{4})-(\d{3})([T ].*)?", spelt):
            day = datetime(int(by_day[1]), 1, 1) + timedelta(days=int(by_day[2]) - 1)
            spelt = f"{day:%Y-%m-%d}{by_day[3] or ''}"
        instant = datetime.fromisoformat(spelt)
        return instant.astimezone(UTC) if instant.tzinfo else instant.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f'"{text}" is not a time such as 2026-06-20T09:43:48.44') from None


def _checked(found: ElementSet) -> ElementSet:
    angles = (found.raan_deg, found.perigee_deg, found.mean_anomaly_deg)
    sound = 0.01 < found.mean_motion_rev_day < 20 and 0 <= found.eccentricity < 1
    if not (sound and 0 <= found.inclination_deg <= 180 and max(map(abs, angles)) <= 720):
        raise ValueError("these elements are no orbit")
    return found


def from_omm(fields: dict[str, str]) -> ElementSet:
    """`fields` is keyed by `table.column_key`. Raises ValueError with the cause."""

    def field(name: str) -> str:
        cell = fields.get(table.column_key(name))
        return "" if cell is None or table.is_blank(cell) else cell

    def number(name: str) -> float:
        try:
            return table.to_number(re.sub(r"\[.*\]$", "", field(name)), small=True)
        except ValueError as error:
            raise ValueError(f"{name}: {error}" if field(name) else f"{name} is missing") from None

    if table.OVERFLOW in fields:
        raise ValueError(fields[table.OVERFLOW])
    name = fields.get("objectname", "")
    if not field("MEAN_MOTION") and field("TLE_LINE1"):
        return from_tle(name, field("TLE_LINE1"), field("TLE_LINE2"))
    motion, eccentricity, inclination, raan, perigee, anomaly = map(number, _OMM_NUMBERS)
    epoch = parse_time(field("EPOCH"))
    decay_date = epoch if field("DECAYED").lower() in ("1", "1.0", "true") else None
    return _checked(
        ElementSet(
            *(name, _catalog_number(field("NORAD_CAT_ID")), epoch),
            *(motion, eccentricity, inclination, raan, perigee, anomaly),
            number("BSTAR") if field("BSTAR") else 0.0,
            field("OBJECT_TYPE").upper() in ("DEBRIS", "ROCKET BODY"),
            parse_time(field("DECAY_DATE")) if field("DECAY_DATE") else decay_date,
        )
    )


def checksum_holds(line: str) -> bool:
    """The last column is the sum of the digits, with a minus as 1. Some files leave it off."""
    total = sum(int(char) if char in "0123456789" else char == "-" for char in line[:68])
    return len(line) < 69 or line[68] == str(total % 10)


def from_tle(name: str, first: str, second: str) -> ElementSet:
    """Raises ValueError with the cause."""
    if first[2:7] != second[2:7]:
        raise ValueError("its two lines are of different satellites")
    drag = re.fullmatch(r"([+-]?)(\d{1,6})([+-]\d)", first[53:61].strip() or "0+0")
    try:
        if not drag or len(second) < 63 or (first[23], second[11], second[54]) != (".",) * 3:
            raise ValueError
        year = int(first[18:20])
        new_year = datetime(year + (2000 if year < 57 else 1900), 1, 1, tzinfo=UTC)
        found = ElementSet(
            name,
            _catalog_number(first[2:7]),
            new_year + timedelta(days=float(first[20:32]) - 1),
            float(second[52:63]),
            float("0." + second[26:33].replace(" ", "0")),
            *(
                float(second[8:16]),
                float(second[17:25]),
                float(second[34:42]),
                float(second[43:51]),
            ),
            float(f"{drag[1]}0.{drag[2]}e{drag[3]}"),
        )
    except (ValueError, OverflowError):
        raise ValueError("its columns are not those of a two-line element set") from None
    return _checked(found)
