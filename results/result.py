"""A result, and the same as the objects of other libraries."""

import base64
from collections.abc import Sequence
from html import escape
from importlib.util import find_spec
from typing import Any

import numpy as np

from ecofem.core.errors import listing, require_extra
from ecofem.data.gis import transformed

from .reader import ResultReader, Time
from .tables import free_name


class Result(ResultReader):
    """The stored results of a run. Values are read when they are asked for."""

    def _free(self, name: str) -> str:
        """A species may be called `time` or `x`. Then the coordinate gives way."""
        return free_name(name, self.names)

    def _coordinates(self) -> dict[str, Any]:
        return {self._free(axis): values for axis, values in zip("xyz", self.points.T, strict=False)}

    def _degrees(self) -> dict[str, Any]:
        """Longitude and latitude, if the mesh has a place on Earth and pyproj is there to find them."""
        if not (self.crs and find_spec("pyproj")):
            return {}
        lon, lat = transformed(self.points, self.crs, "OGC:CRS84").T
        return {self._free("lon"): lon, self._free("lat"): lat}

    def to_xarray(self) -> Any:
        """A dataset of the fields over `time` and `node`. Only the frames that are used are read."""
        xr = require_extra("xarray", "tables", "to_xarray")
        from xarray.core import indexing  # as xarray's guide to backends has it

        result = self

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

        time, node = self._free("time"), self._free("node")
        units = {"units": self.units} if self.units else {}
        data = xr.Dataset(
            {name: xr.Variable((time, node), indexing.LazilyIndexedArray(Frames(name))) for name in self.names},
            {time: self.times} | {axis: (node, values, units) for axis, values in self._coordinates().items()},
            {"title": self.title} | ({"crs": self.crs} if self.crs else {}),
        )
        for (axis, values), way in zip(self._degrees().items(), ("east", "north"), strict=False):
            data.coords[axis] = node, values, {"units": f"degrees_{way}"}
        if self.calendar.origin:
            data.coords[self._free("date")] = time, np.array([*map(self.calendar.date, self.times)], "datetime64[s]")
        return data if self.dimension else data.squeeze(node)

    def to_pandas(self, time: Time | None = None) -> Any:
        """The series, indexed by `t`; or, for a stored `time`, a row for each node with its place and fields.

        A study that has no series gives its main table.
        """
        pd = require_extra("pandas", "tables", "to_pandas")
        if time is None and "study" in self.summary and not (self.folder / "series.csv").exists():
            return self.table()
        if time is None:
            return pd.DataFrame(self.series).set_index("t")
        columns = self._coordinates() | self._degrees() | {name: self.field(name, time) for name in self.names}
        return pd.DataFrame(columns).rename_axis(self._free("node"))

    def to_pyvista(self, time: Time | None = None, names: Sequence[str] | None = None) -> Any:
        """An `UnstructuredGrid` with the fields `names` at a stored time; by default, all at the last."""
        import pyvista as pv

        points, cells = self.points, self.cells.copy()
        if self.dimension > 1:  # VTK's volumes and normals have the sign of each cell's orientation
            turned = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
            cells[turned, :2] = cells[turned, 1::-1]
        kind = pv.CellType[("VERTEX", "LINE", "TRIANGLE", "TETRA")[self.dimension]]
        grid = pv.UnstructuredGrid({kind: cells}, np.pad(points, [(0, 0), (0, 3 - self.dimension)]))
        for name in self.names if names is None else names:
            grid.point_data[name] = self.field(name, time)
        grid.field_data["TimeValue"] = [self.times[self.frame(time)]]
        return grid

    def _repr_html_(self) -> str:
        """For a notebook. It reads no field and draws nothing."""

        def row(tag: str, *cells: Any) -> str:
            texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
            return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

        summary, statistics = self.summary, ("mean", "total", "min", "max")
        stored = f"{len(self.times)} stored times ({listing((f'{t:.6g}' for t in self.times), 6)})"
        lines = [
            f"{self.status}; {listing(self.names)} on {len(self.points):,} nodes at {stored}",
            *([f"Error: {summary['error']}"] if "error" in summary else []),
            *(f"Warning: {warning}" for warning in summary.get("warnings", [])),
        ]
        parts = [f"<strong>{escape(self.title)}</strong>", *(f"<p>{escape(line)}</p>" for line in lines)]
        if self.status != "stopped":  # a killed run's summary tells of its start
            rows = (row("td", name, *map(one.get, statistics)) for name, one in summary.get("species", {}).items())
            parts.append(f"<table>{row('th', 'at the end', *statistics)}{''.join(rows)}</table>")
        if (final := self.folder / "final.png").is_file():
            picture = base64.b64encode(final.read_bytes()).decode()
            parts.append(
                f'<img alt="the last state" style="max-width: min(100%, 50em)" src="data:image/png;base64,{picture}">'
            )
        return f"<div>{''.join(parts)}<p><code>{escape(str(self.folder))}</code></p></div>"

    def __repr__(self) -> str:
        return f"<Result in {self.folder}: {', '.join(self.names)} at {len(self.times)} times>"
