"""Writing into a user's folder without losing anything of theirs."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from satemu.errors import ScenarioError

IMAGE_FORMATS = ("png", "svg", "pdf")


def safe_name(name: str) -> str:
    """Part of a file's name, with nothing in it that could lead elsewhere."""
    return re.sub(r"[^\w-]+", "_", name).strip("_-")[:50] or "unnamed"


def default_folder(name: str) -> Path:
    """`results/<name>-<time>`"""
    stem = f"{safe_name(name)}-{datetime.now():%Y%m%d-%H%M%S}"
    folder, copy = Path("results") / stem, 1
    while folder.exists():
        copy += 1
        folder = Path("results") / f"{stem}-{copy}"
    return folder


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse now what would be refused, or would fail, after the work."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise ScenarioError(f"{existing} is a file, not a folder. Choose another place.")
        if existing == folder and not overwrite and any(folder.iterdir()):
            raise ScenarioError(
                f"{folder} already exists. Choose another folder, or replace satemu's own files "
                "in it with --overwrite (overwrite=True in Python)."
            )
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ScenarioError(f"{folder} cannot be written: {error.strerror}.") from None


@contextlib.contextmanager
def replacing(folder: Path, own_files: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Yields a place to write. What is written there then replaces `own_files` in `folder`.

    The last of them vouches for the rest: it is removed first and put back last. So a full disk
    leaves the old files whole, and a kill never leaves a mixture that looks whole.
    """
    check_folder(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
        yield Path(staging)
        written = [Path(staging) / name for name in own_files if (Path(staging) / name).exists()]
        for path in written:
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        for name in reversed(own_files):
            (folder / name).unlink(missing_ok=True)
        for path in written:
            path.replace(folder / path.name)
