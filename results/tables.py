"""CSV that keeps users' text as text."""

import csv
import io
from collections.abc import Iterable
from typing import Any


def csv_line(cells: Iterable[Any]) -> str:
    """Numbers keep all their digits. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    line = io.StringIO()
    csv.writer(line).writerow(map(_cell, cells))  # it quotes only the characters of its own line end, CR LF
    return line.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: Any) -> Any:
    if not isinstance(value, str) or not value.lstrip().startswith(("=", "+", "-", "@")):
        return float(value) if isinstance(value, float) else value
    try:
        float(value)
    except ValueError:
        return f"'{value}"
    return value
