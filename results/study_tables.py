"""The findings of every study as tables of pandas."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ecofem.core.errors import InputError, require_extra, suggestion

from .tables import estimate_table, read_json

type Maker = Callable[[Any, Path], Any]


def _csv(name: str, pd: Any, folder: Path) -> Any:
    return pd.read_csv(folder / name, float_precision="round_trip", keep_default_na=False, na_values=["", "nan"])


def _listed(name: str, keys: str, pd: Any, folder: Path) -> Any:
    """A row for each entry of the list or mapping under the dotted `keys` of a JSON file."""
    found = read_json(folder, name)
    for key in keys.split("."):
        found = (found or {}).get(key)
    rows = [{key: label} | one for label, one in found.items()] if isinstance(found, dict) else found or []
    return pd.json_normalize([{k: v for k, v in row.items() if k != "dispersion"} for row in rows])


def _estimates(pd: Any, folder: Path) -> Any:
    head, rows = estimate_table(read_json(folder, "fit.json"))
    return pd.DataFrame(rows, columns=head)


def _series_of_members(pd: Any, folder: Path) -> Any:
    """Those of a member that failed or was stopped end early, and its `status` says so."""
    members, keys = _csv("sweep.csv", pd, folder), [*read_json(folder, "summary.json")["swept"], "status"]
    begun = [name for name in members["folder"] if (folder / name / "series.csv").is_file()]
    if not begun:
        return members.loc[[], keys]
    series = pd.concat({name: _csv("series.csv", pd, folder / name) for name in begun}, names=["folder"])
    return members.set_index("folder")[keys].join(series, how="inner", rsuffix="_").reset_index(drop=True)


def _files(*names: str) -> dict[str, Maker]:
    return {name: partial(_csv, f"{name}.csv") for name in names}


# The first table of a study is its main one.
TABLES: dict[str, dict[str, Maker]] = {
    "run": _files("series"),
    "convergence": _files("convergence"),
    "stability": {
        "equilibria": partial(_listed, "stability.json", "equilibria"),
        "scan": partial(_listed, "stability.json", "scan.points"),
        "thresholds": partial(_listed, "stability.json", "scan.thresholds"),
    },
    "persistence": {name: partial(_listed, "persistence.json", name) for name in ("species", "thresholds")},
    "steady": {name: partial(_listed, "steady.json", name) for name in ("species", "bifurcations")} | _files("branch"),
    "control": _files("history", "series"),
    "fit": {"estimates": _estimates} | _files("residuals", "profiles"),
    "sweep": {"members": partial(_csv, "sweep.csv"), "series": _series_of_members},
    "ensemble": _files("bands", "members", "sensitivity"),
}


def study_table(folder: Path, study: str, name: str | None) -> Any:
    pd, tables = require_extra("pandas", "tables", "A table"), TABLES[study]
    name = name or next(iter(tables))
    if name not in tables:
        raise InputError(f"{folder} has no table {name!r}. {suggestion(name, list(tables))}")
    try:
        return tables[name](pd, folder)
    except FileNotFoundError as error:
        cause = f"it holds no {Path(error.filename).name}. The study did not ask for that table, or did not get so far"
        raise InputError(f"the table {name!r} of {folder} cannot be read: {cause}") from error
    except (OSError, ValueError) as error:
        raise InputError(f"the table {name!r} of {folder} cannot be read: {error}") from error
