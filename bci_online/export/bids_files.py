"""BIDS's small files, and a data set that appears whole or not at all."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bci_online.errors import InputError
from bci_online.export.table import Row

_MISSING = "n/a"


def read_json(path: Path) -> dict[str, Any]:
    """The JSON object in a file, or an empty one if there is no such file."""
    try:
        values = json.loads(read_text(path) or "{}")
    except ValueError:
        values = None
    if not isinstance(values, dict):
        raise InputError(f"{path} is damaged. Mend it, or export to an empty folder.")
    return values


def read_text(path: Path) -> str:
    return path.read_text("utf-8-sig", errors="replace") if path.exists() else ""


def read_tsv(path: Path) -> list[Row]:
    lines = [line.split("\t") for line in read_text(path).splitlines() if line]
    return [dict(zip(lines[0], cells, strict=False)) for cells in lines[1:]]


def write_json(path: Path, values: dict[str, Any]) -> None:
    write_text(path, json.dumps(values, indent=4, ensure_ascii=False) + "\n")


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(errors="replace"))


def write_tsv(path: Path, rows: Sequence[Row], columns: Sequence[str] = ()) -> None:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        return _MISSING if value in (None, "") else str(value)

    columns = columns or [*dict.fromkeys(key for row in rows for key in row)]
    lines = [columns, *([cell(row.get(key)) for key in columns] for row in rows)]
    write_text(path, "".join("\t".join(line) + "\n" for line in lines))


def merged(earlier: Sequence[Row], rows: Sequence[Row], key: str) -> list[Row]:
    """Merge new rows into a table by `key`. Cells that somebody has added stay, unless replaced."""
    by_key = {row.get(key): row for row in earlier}
    for row in rows:
        known = {name: value for name, value in row.items() if value is not None}
        by_key[row[key]] = row | by_key.get(row[key], {}) | known
    return [by_key[name] for name in sorted(by_key, key=str)]


@contextmanager
def staged(root: Path) -> Iterator[Path]:
    """A folder to write in. Only when all is written do its files move to `root`."""
    scratch = None
    try:
        # Renaming needs both on one disk, and `root` may be where a disk is mounted.
        beside = root if root.exists() else root.parent
        beside.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(".part", ".bids-", beside))
        stage = scratch / "stage"
        stage.mkdir()
        yield stage
        _move(stage, root)
    except OSError as error:
        raise InputError(f"cannot write {root}: {error.strerror or error}.") from error
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    if source.is_dir() and target.is_dir():
        # The files that list the others go last.
        for inner in sorted(source.iterdir(), key=Path.is_file):
            _move(inner, target / inner.name)
    else:
        source.replace(target)
