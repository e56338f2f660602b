"""The tables of results, and CSV that keeps users' text as text."""

import csv
import io
import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any


def read_json(folder: Path, name: str) -> Any:
    return json.loads((folder / name).read_text(encoding="utf-8"))


def free_name(name: str, taken: Collection[str]) -> str:
    """`name`, with as many underscores after it as it needs to differ from all that are `taken`."""
    return free_name(f"{name}_", taken) if name in taken else name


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


def estimate_table(findings: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """The head and the rows of a fit's parameters, from the content of `fit.json`."""
    keys, parameters = ("estimate", "sd", "lower", "upper"), findings["parameters"]
    drawn = ("mean", "sd", "rhat", "ess") if any("posterior" in one for one in parameters.values()) else ()
    rows = [[name, *map(one.get, keys), *(one["posterior"][key] for key in drawn)] for name, one in parameters.items()]
    return ["parameter", *keys, *(f"posterior {key}" if key in ("mean", "sd") else key for key in drawn)], rows
