"""Writing rows as CSV. A blank is something that was not recorded."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bci_online.files import atomic_write
from bci_online.tables import escape_formula

Row = dict[str, Any]


def write_csv(out: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    text = io.StringIO(newline="")
    table = csv.DictWriter(text, columns)
    table.writeheader()
    table.writerows({key: escape_formula(value) for key, value in row.items()} for row in rows)
    with atomic_write(out) as file:
        file.write(text.getvalue().encode(errors="replace"))
