"""A result as the objects of other libraries."""

import base64
from collections.abc import Sequence
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ecofem.models.errors import InputError, listing

if TYPE_CHECKING:
    from .result import Result


def require_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra [{extra}] ({error}). Install it from ecofem's source folder with "
            f"`pip install '.[{extra}]'`, or run `pip install {module.replace('_', '-')}`"
        ) from error


def _free(name: str, result: "Result") -> str:
    """A species may be called `time` or `x`. Then the coordinate gives way."""
    return _free(f"{name}_", result) if name in result.names else name


def _coordinates(result: "Result") -> dict[str, Any]:
    return {_free(axis, result): values for axis, values in zip("xyz", result.points.T, strict=False)}


def to_xarray(result: "Result") -> Any:
    xr = require_extra("xarray", "tables", "to_xarray")
    from xarray.core import indexing  # as xarray's guide to backends has it

    class Frames(xr.backends.BackendArray):  # type: ignore[name-defined]
        def __init__(self, name: str) -> None:
            self.name, self.shape, self.dtype = name, (len(result.times), len(result.points)), np.dtype(float)

        def __getitem__(self, key: Any) -> Any:
            return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

        def read(self, key: tuple[Any, Any]) -> Any:
            times, nodes = result.times[key[0]], key[1]
            values = np.empty(times.shape + result.points[nodes].shape[:-1])
            for index in np.ndindex(times.shape):
                values[index] = result.field(self.name, times[index])[nodes]
            return values

    time, node = _free("time", result), _free("node", result)
    units = {"units": result.units} if result.units else {}
    data = xr.Dataset(
        {name: xr.Variable((time, node), indexing.LazilyIndexedArray(Frames(name))) for name in result.names},
        {time: result.times} | {axis: (node, values, units) for axis, values in _coordinates(result).items()},
        {"title": result.title} | ({"crs": result.crs} if result.crs else {}),
    )
    return data if result.dimension else data.squeeze(node)


def to_pandas(result: "Result", time: float | None) -> Any:
    pd = require_extra("pandas", "tables", "to_pandas")
    if time is None:
        return pd.DataFrame(result.series).set_index("t")
    columns = _coordinates(result) | {name: result.field(name, time) for name in result.names}
    return pd.DataFrame(columns).rename_axis(_free("node", result))


def to_pyvista(result: "Result", time: float | None, names: Sequence[str]) -> Any:
    import pyvista as pv

    points, cells = result.points, result.cells.copy()
    if result.dimension > 1:  # VTK's volumes and normals have the sign of each cell's orientation
        turned = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
        cells[turned, :2] = cells[turned, 1::-1]
    kind = pv.CellType[("VERTEX", "LINE", "TRIANGLE", "TETRA")[result.dimension]]
    grid = pv.UnstructuredGrid({kind: cells}, np.pad(points, [(0, 0), (0, 3 - result.dimension)]))
    for name in names:
        grid.point_data[name] = result.field(name, time)
    grid.field_data["TimeValue"] = [result.times[result.frame(time)]]
    return grid


def to_html(result: "Result") -> str:
    """For a notebook. It reads no field and draws nothing."""

    def row(tag: str, *cells: Any) -> str:
        texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    summary, statistics = result.summary, ("mean", "total", "min", "max")
    stored = f"{len(result.times)} stored times ({listing((f'{t:.6g}' for t in result.times), 6)})"
    lines = [
        f"{result.status}; {listing(result.names)} on {len(result.points):,} nodes at {stored}",
        *([f"Error: {summary['error']}"] if "error" in summary else []),
        *(f"Warning: {warning}" for warning in summary.get("warnings", [])),
    ]
    parts = [f"<strong>{escape(result.title)}</strong>", *(f"<p>{escape(line)}</p>" for line in lines)]
    if result.status != "stopped":  # a killed run's summary tells of its start
        rows = (row("td", name, *map(one.get, statistics)) for name, one in summary.get("species", {}).items())
        parts.append(f"<table>{row('th', 'at the end', *statistics)}{''.join(rows)}</table>")
    if (final := result.folder / "final.png").is_file():
        picture = base64.b64encode(final.read_bytes()).decode()
        parts.append(
            f'<img alt="the last state" style="max-width: min(100%, 50em)" src="data:image/png;base64,{picture}">'
        )
    return f"<div>{''.join(parts)}<p><code>{escape(str(result.folder))}</code></p></div>"
