"""What the report of an ensemble says."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ecofem.results.tables import read_json

from .ensemble_charts import quantities

_STATISTICS = {"mean": "mean", "sd": "sd", "q05": "5%", "q50": "median", "q95": "95%"}

# A paragraph, or the caption, the head and the rows of a table.
type Part = str | tuple[str, list[str], list[list[Any]]]


def parts(source: Path) -> Iterator[Part]:
    found = read_json(source, "ensemble.json")
    yield f"Of the {found['members']:,} members, {found['completed']:,} completed and {found['failed']:,} failed."
    ends, chances = quantities(found), []
    if stopped := found.get("stopped"):
        yield f"An event stopped {stopped['members']:,}. From then on, each counts with the values that it had last."
        chances.append(["stopped by an event", stopped["probability"], _interval(stopped["probability_interval"])])
    rows = [[name, *map(one.get, _STATISTICS), one["members"]] for name, one in ends.items()]
    yield "At the end", ["quantity", *_STATISTICS.values(), "members with a value"], rows
    chances += [
        [n, e["probability"], _interval(e["probability_interval"])] for n, e in ends.items() if "probability" in e
    ]
    if chances:
        yield "Probabilities at the end", ["condition", "probability", "95% interval"], chances
    if rows := [[name, *map(one.get, _STATISTICS)] for name, one in found["parameters"].items()]:
        yield "The parameters that were drawn", ["parameter", *_STATISTICS.values()], rows
    rows = [
        [name, parameter, *(cell for key in ("first_order", "total") for cell in _index(one, key))]
        for name in ends
        for parameter, one in (found.get("sensitivity", {}).get(name) or {}).items()
    ]
    if rows:
        yield "Sobol indices", ["quantity", "parameter", "first order", "95% interval", "total", "95% interval"], rows
    rows = [
        [one["member"], ", ".join(f"{name} = {value:.6g}" for name, value in one["parameters"].items()), one["error"]]
        for one in found["failures"]
    ]
    if rows:
        yield "Runs that failed", ["member", "parameters", "cause"], rows


def _index(entry: dict[str, Any], key: str) -> tuple[str | None, str | None]:
    return None if entry[key] is None else f"{entry[key]:.3f}", _interval(entry[f"{key}_interval"])


def _interval(limits: list[float] | None) -> str | None:
    return "{:.3f} to {:.3f}".format(*limits) if limits and None not in limits else None
