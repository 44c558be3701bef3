"""CSV in which users' text stays text: inert in a spreadsheet, and unchanged when read back."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

# A spreadsheet would run a cell that starts like this. An apostrophe marks it as text.
_NEEDS_MARK = r"^(?=\s*[=+\-@]|['\t\r])"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    marked = table.copy()
    for name in table.columns:
        if pd.api.types.is_string_dtype(table[name]):
            marked[name] = table[name].astype(object).str.replace(_NEEDS_MARK, "'", regex=True)
    marked.to_csv(path, index=False, encoding="utf-8", lineterminator="\r\n")


def read_csv(path: Path, text: Collection[str], optional_whole: Collection[str]) -> pd.DataFrame:
    """Only an empty cell is missing, and the `text` columns are never taken for numbers."""
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(text, "str") | dict.fromkeys(optional_whole, "Int64"),
        keep_default_na=False,
        na_values=[""],
    )
    for name in table.columns.intersection(list(text)):
        table[name] = table[name].str.removeprefix("'")
    return table
