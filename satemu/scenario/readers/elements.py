"""Element files, told apart by content: TLE, and OMM as CSV, JSON, XML or KVN."""

import functools
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from satemu.errors import ScenarioError
from satemu.scenario.readers import table
from satemu.scenario.readers.element_set import (
    BadSet,
    ElementSet,
    checksum_holds,
    from_omm,
    from_tle,
)
from satemu.scenario.readers.records import json_entries, looks_like_json, parse_json
from satemu.scenario.readers.text import read_text

Entry = ElementSet | BadSet
# A name may begin with "1 " too, but has no decimal point where an element line has.
_TLE_LINE = re.compile(r"1 [ \dA-Z]{4}\d[A-Z ] .*\d\.\d|2 [ \dA-Z]{4}\d +\d+\.\d")


def read_elements(path: Path) -> tuple[Entry, ...]:
    """Every set in the file, in order. It is an error only if none can be used."""
    stamp = path.stat() if path.is_file() else None
    return _read(path, stamp and (stamp.st_mtime_ns, stamp.st_size))


@functools.lru_cache(4)
def _read(path: Path, stamp: object) -> tuple[Entry, ...]:
    entries = tuple(_entries(path, read_text(path)))
    if not entries:
        raise ScenarioError(
            f"{path}: holds no element sets. It must be TLE, or OMM as CSV, JSON, XML or KVN. "
            f'It begins "{read_text(path).strip().splitlines()[0][:60]}".'
        )
    if isinstance(entries[0], BadSet) and all(isinstance(entry, BadSet) for entry in entries):
        raise ScenarioError(f"{path}: {entries[0].problem}. No set in the file can be read.")
    return entries


def newest_epoch(entries: Iterable[Entry]) -> datetime:
    """A few sets dated far after the rest must not make all the others stale."""
    epochs = sorted(entry.epoch for entry in entries if isinstance(entry, ElementSet))
    latest = epochs[int(0.9 * (len(epochs) - 1))] + timedelta(days=7)
    return max(epoch for epoch in epochs if epoch <= latest)


def _entries(path: Path, text: str) -> Iterable[Entry]:
    if text.lstrip().startswith("<"):
        return map(_omm, _xml_rows(path, text))
    if looks_like_json(text):
        listed = enumerate(json_entries(parse_json(path, text)), 1)
        return (_omm(table.Row(f"entry {number}", _flat(entry))) for number, entry in listed)
    if re.search(r"^[ \t]*MEAN_MOTION[ \t]*=", text, re.MULTILINE | re.IGNORECASE):
        return map(_omm, _kvn_rows(text))
    for required in (("epoch", "inclination"), ("tleline1", "tleline2")):
        if (rows := table.read_rows(path, text, {}, required)) is not None:
            return map(_omm, rows)
    return _tle_entries(text)


def _omm(row: table.Row) -> Entry:
    try:
        return from_omm(row.cells)
    except ValueError as error:
        return BadSet(row.cells.get("objectname", ""), f"{row.place}: {error}")


def _flat(entry: dict[str, Any]) -> dict[str, str]:
    """Some services wrap the message in an object of their own."""
    cells: dict[str, str] = {}
    for key, value in entry.items():
        if isinstance(value, dict):
            cells |= _flat(value)
        elif value is not None:
            cells.setdefault(table.column_key(key), table.clean(str(value)))
    return cells


def _xml_rows(path: Path, text: str) -> Iterator[table.Row]:
    if "<!ENTITY" in text:
        raise ScenarioError(f"{path}: declares XML entities, which are not expanded. Remove them.")
    try:  # The text is decoded already, so a declared encoding no longer holds.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise ScenarioError(f"{path}: is not valid XML: {error}.") from None
    segments = [node for node in root.iter() if node.tag.rpartition("}")[2] == "segment"]
    for number, segment in enumerate(segments, 1):
        cells = {}
        for node in segment.iter():
            name = node.get("parameter") or node.tag.rpartition("}")[2]
            cells[table.column_key(name)] = table.clean(node.text or "")
        yield table.Row(f"segment {number}", cells)


def _kvn_rows(text: str) -> Iterator[table.Row]:
    """A key that comes again begins the next message."""
    row = table.Row("line 1", {})
    for number, line in enumerate(text.split("\n"), 1):
        name, equals, value = line.partition("=")
        key = table.column_key(name).removeprefix("userdefined")
        if not equals or key.startswith("comment"):
            continue
        if key in row.cells and key in ("ccsdsommvers", "objectname", "epoch"):
            yield row
            row = table.Row(f"line {number}", {})
        row.cells.setdefault(key, table.clean(value))
    yield row


def _tle_sets(text: str) -> Iterator[tuple[int, str, str, str]]:
    """The line number, name and two lines of each set. A line that is missing is empty."""
    name, first, at = "", "", 0
    for number, line in enumerate(map(table.clean, text.split("\n")), 1):
        kind = line[0] if _TLE_LINE.match(line) else "name"
        if not line:
            continue
        if first and kind != "2":
            yield at, name, first, ""
            name, first = "", ""
        if kind == "1":
            first, at = line, number
        elif kind == "2":
            yield at if first else number, name, first, line
            name, first = "", ""
        else:
            name = line.removeprefix("0 ").strip()
    if first:
        yield at, name, first, ""


def _tle_entries(text: str) -> Iterator[Entry]:
    sets = list(_tle_sets(text))
    summed = [checksum_holds(first) and checksum_holds(second) for _, _, first, second in sets]
    # Where most are wrong, the file's maker did not compute them, and they say nothing.
    trusted = 2 * sum(summed) >= len(sets)
    for (number, name, first, second), sum_holds in zip(sets, summed, strict=True):
        try:
            if not (first and second):
                raise ValueError("one of the set's two lines is missing")
            if trusted and not sum_holds:
                raise ValueError("the checksum is wrong")
            yield from_tle(name, first, second)
        except ValueError as error:
            yield BadSet(name, f"line {number}: {error}")
