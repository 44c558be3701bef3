"""Delimited text as spreadsheets save it: any separator, a title on top, numbers in any dress."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from satemu.errors import ScenarioError

SEPARATORS = ",;\t|"
HEADER_WITHIN_ROWS = 30
_NOTHING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}


class Row(NamedTuple):
    place: str  # for messages: "line 12"
    cells: dict[str, str]


def column_key(heading: str) -> str:
    """ "Latitude (deg)" and "latitude_deg" are one heading."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def clean(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.replace("\xa0", " ")).strip().strip("\u200b\ufeff")
    formula = re.fullmatch(r'="(.*)"', cell)  # how spreadsheets are told to keep text
    return formula[1] if formula else cell


def split(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds something, with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, [*map(clean, cells)]
    except csv.Error:
        raise ScenarioError(f"{path}: line {reader.line_num}: a quote is never closed.") from None


def read_rows(
    path: Path, text: str, headings: Mapping[str, str], required: Collection[str]
) -> list[Row] | None:
    """The rows under the first line that names every required column, or None if none does.

    `headings` maps each accepted `column_key` to its column. Other columns keep their key.
    """
    for separator in SEPARATORS:
        rows = split(path, text, separator)
        for (line, header), _ in zip(rows, range(HEADER_WITHIN_ROWS), strict=False):
            names = [headings.get(column_key(cell), column_key(cell)) for cell in header]
            if set(required) <= set(names):
                _refuse_repeats(path, line, names, required)
                return [
                    _row(number, names, cells)
                    for number, cells in rows
                    if cells != header and not _is_comment(cells, len(required))
                ]
    return None


def _refuse_repeats(path: Path, line: int, names: list[str], required: Collection[str]) -> None:
    for name in required:
        if names.count(name) > 1:
            raise ScenarioError(f"{path}: line {line}: two columns give {name}. Remove one.")


def _is_comment(cells: list[str], columns: int) -> bool:
    return cells[0].startswith("#") and sum(map(bool, cells)) < max(columns, 2)


def _row(line: int, names: list[str], cells: list[str]) -> Row:
    named = dict(reversed([*zip(names, cells, strict=False)]))  # The first of a name counts.
    if any(cells[len(names) :]):
        named[OVERFLOW] = f"has {len(cells)} cells under {len(names)} headings"
    return Row(f"line {line}", named)


# The key under which a row says that it is longer than the header, and so may be shifted.
OVERFLOW = " overflow"


def is_blank(cell: str | None) -> bool:
    return cell is None or cell.casefold() in _NOTHING


def to_number(cell: str, small: bool = False, large: bool = False) -> float:
    """Raises ValueError with the cause.

    A `small` quantity is never grouped in thousands. A `large` one may be, by a single point.
    """
    text = re.sub(r"[\s'\u2019]", "", cell.replace("\u2212", "-").replace("\u2013", "-"))
    marks = re.findall(r"[.,]", text)
    if len(set(marks)) == 2 or (
        len(marks) > 1 and re.fullmatch(r"[+-]?\d{1,3}([.,]\d{3})+", text) and not small
    ):
        text = text.replace(marks[0], "")
    elif re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[{'.,' if large else ','}]\d{{3}}", text) and not small:
        readings = f"{text.replace(marks[0], '')} or {float(text.replace(',', '.')):.4f}"
        raise ValueError(f'"{cell}" is ambiguous. Write {readings}')
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?", text):
        raise ValueError(f'"{cell}" is not a number')
    return float(text.replace(",", "."))
