"""A study's folder: each finished run is noted at once, so that the study can resume."""

import contextlib
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from satemu.results.folder import check_folder
from satemu.studies.cells import Cell, Row

JOURNAL = "journal.jsonl"


class Journal:
    """The same study in the same folder goes on where it stopped. Any other needs `overwrite`."""

    def __init__(
        self, folder: Path, cells: Sequence[Cell], inputs: Sequence[Path], overwrite: bool
    ) -> None:
        """`inputs` are the files that the cells read: if one changes, it is another study."""
        digest = hashlib.sha256("".join(sorted({cell.key for cell in cells})).encode())
        for path in inputs:
            with contextlib.suppress(OSError):  # The cells that need it will say so.
                digest.update(path.read_bytes())
        self.path, header = folder / JOURNAL, {"study": digest.hexdigest()}
        self.rows: dict[str, Row] = {}
        entries = [] if overwrite else self._read()
        if entries[:1] == [header]:
            self.rows = {entry["key"]: entry["row"] for entry in entries[1:]}
            self._append("")  # A kill may have left half a line.
        else:
            check_folder(folder, overwrite)
            folder.mkdir(parents=True, exist_ok=True)
            self.path.write_text(json.dumps(header) + "\n", encoding="utf-8")

    def _read(self) -> list[Row]:
        entries = []
        with contextlib.suppress(OSError):
            for line in self.path.read_bytes().splitlines():
                with contextlib.suppress(ValueError):
                    entries.append(json.loads(line))
        return entries

    def _append(self, line: str) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")

    def done(self, cell: Cell) -> bool:
        """A cell that failed is tried again."""
        return self.rows.get(cell.key, {}).get("status") == "ok"

    def note(self, cell: Cell, row: Row) -> None:
        self.rows[cell.key] = row
        self._append(json.dumps({"key": cell.key, "row": row}))
