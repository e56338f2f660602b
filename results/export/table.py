"""CSV, with a row for each node and time."""

from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from ..tables import csv_line
from .selection import Names, Selection

# So many rows are put into words at once.
_ROWS = 100_000


def write(path: Path, selection: Selection) -> None:
    result, names = selection.result, Names(selection.names)
    places = {"node": np.arange(len(result.points))} | selection.coordinates() if result.dimension else {}
    header = [names.free(name) for name in ("t", *["date"] * selection.dated, *places)]
    for name in selection.names:
        header += [name, names.free(f"{name}_date")] if selection.holds_dates(name) else [name]
    # The places recur at every time, so they are put into words once.
    where = [list(map(",".join, zip(*map(_texts, places.values()), strict=True)))] if places else []
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(csv_line(header))
        for index, t in enumerate(selection.times):
            when = f"{t!r},{selection.stored_dates[index]}" if selection.dated else repr(t)
            columns: list[Any] = []
            for name in selection.names:
                values = result.field(name, t)
                columns += [values, selection.dates(values)] if selection.holds_dates(name) else [values]
            for start in range(0, len(result.points), _ROWS):
                rows = slice(start, start + _ROWS)
                cells = [*(texts[rows] for texts in where), *(_texts(column[rows]) for column in columns)]
                file.write("\n".join(map(",".join, zip(repeat(when), *cells))) + "\n")


def _texts(values: Any) -> list[str]:
    """Numbers keep all their digits. What is missing is empty."""
    texts = np.datetime_as_string(values).tolist() if values.dtype.kind == "M" else list(map(repr, values.tolist()))
    for row in np.flatnonzero(np.isnan(values)).tolist():
        texts[row] = ""
    return list(texts)
