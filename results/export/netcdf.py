"""NetCDF by the CF and UGRID conventions. It is written a frame at a time."""

from pathlib import Path
from typing import Any

import numpy as np

from ecofem.core.errors import require_extra
from ecofem.core.version import VERSION

from .selection import Names, Selection

_CELLS = {1: "edge", 2: "face", 3: "volume"}
# As UDUNITS spells them. In the singular, xarray leaves such numbers as they are.
_TIME_UNITS = {"hours": "hour", "days": "day", "weeks": "week", "years": "Julian_year"}
_SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_DEGREES = {"lon": ("longitude", "degrees_east"), "lat": ("latitude", "degrees_north")}


def write(path: Path, selection: Selection) -> None:
    netcdf, result = require_extra("netCDF4", "gis", "NetCDF"), selection.result
    with netcdf.Dataset(path, "w") as dataset:
        conventions = "CF-1.11 UGRID-1.0" if result.dimension else "CF-1.11"
        dataset.setncatts({"Conventions": conventions, "title": result.title, "source": f"ecofem {VERSION}"})
        layout = _Layout(dataset, selection)
        for name in selection.names:
            numbers, dates = layout.field(name)
            for index, t in enumerate(selection.times):
                values = result.field(name, t) if result.dimension else result.field(name, t)[0]
                numbers[index] = values
                if dates is not None:
                    dates[index] = selection.seconds(values)


class _Layout:
    """Writes the times and the mesh, and then makes the variables for fields on them."""

    def __init__(self, dataset: Any, selection: Selection) -> None:
        self._dataset, self._selection, self._names = dataset, selection, Names(selection.names)
        calendar = selection.result.calendar
        self._unit = {"units": _TIME_UNITS[calendar.unit or "days"]} if calendar.unit or calendar.origin else {}
        self._coordinates: list[str] = []
        self._about: dict[str, str] = {}
        self._axes = [self._dimension("time", len(selection.times))]
        self._add_times()
        if selection.result.dimension:
            self._axes.append(self._dimension("node", len(selection.points)))
            self._add_mesh()

    def field(self, name: str) -> tuple[Any, Any]:
        """The variable of a field, and that of its dates if it has any."""

        def variable(called: str, **about: Any) -> Any:
            one = self._dataset.createVariable(called, "f8", self._axes, fill_value=np.nan)
            coordinates = {"coordinates": " ".join(self._coordinates)} if self._coordinates else {}
            one.setncatts(about | coordinates | self._about)
            return one

        result = self._selection.result
        own = {"units": result.unit(name)} if result.unit(name) else {}
        numbers = variable(name, long_name=name, **(self._unit if name in result.time_fields else own))
        if not self._selection.holds_dates(name):
            return numbers, None
        return numbers, variable(self._names.free(f"{name}_date"), long_name=f"{name} as a date", **self._since())

    def _dimension(self, name: str, size: int) -> str:
        return str(self._dataset.createDimension(self._names.free(name), size).name)

    def _add(self, name: str, values: Any, axes: list[str], **about: Any) -> str:
        variable = self._dataset.createVariable(name, np.asarray(values).dtype, axes)
        variable[...] = values
        variable.setncatts(about)
        return name

    def _since(self, unit: str = "seconds") -> dict[str, str]:
        return {"units": f"{unit} since {self._selection.result.calendar.origin}", "calendar": "proleptic_gregorian"}

    def _add_times(self) -> None:
        selection, axes = self._selection, self._axes[:1]
        if not selection.dated:
            self._add(axes[0], selection.times, axes, long_name="t", axis="T", **self._unit)
            return
        seconds = selection.seconds(selection.times)
        unit = next(unit for unit, size in _SECONDS.items() if not (seconds % size).any())  # so that dates are exact
        self._add(axes[0], seconds / _SECONDS[unit], axes, standard_name="time", axis="T", **self._since(unit))
        self._coordinates.append(self._add(self._names.free("t"), selection.times, axes, long_name="t", **self._unit))

    def _add_mesh(self) -> None:
        selection, free, dimension = self._selection, self._names.free, self._selection.result.dimension
        kind, cells = _CELLS[dimension], selection.cells
        places = [
            self._add(free(name), values, self._axes[1:], **self._coordinate(name))
            for name, values in selection.coordinates().items()
        ]
        self._coordinates += places
        axes = [self._dimension(kind, len(cells)), self._dimension("corner", dimension + 1)]
        role, cells = f"{kind}_node_connectivity", cells.astype(np.int32 if len(selection.points) < 2**31 else np.int64)
        topology = {
            "cf_role": "mesh_topology",
            "topology_dimension": np.int32(dimension),
            "node_coordinates": " ".join(places[:dimension]),
            "node_dimension": self._axes[1],
            f"{kind}_dimension": axes[0],
            role: self._add(free(f"{kind}_nodes"), cells, axes, cf_role=role, start_index=cells.dtype.type(0)),
        }
        if dimension == 3:
            shapes = {"cf_role": "volume_shape_type", "flag_values": np.int8(0), "flag_meanings": "tetrahedron"}
            topology["volume_shape_type"] = self._add(free("shapes"), np.zeros(len(cells), "i1"), axes[:1], **shapes)
        self._about = {"mesh": self._add(free("mesh"), np.int32(0), [], **topology), "location": "node"}
        if selection.crs:
            mapping = selection.system.to_cf()
            self._about["grid_mapping"] = self._add(free("crs"), np.int32(0), [], wkt=mapping["crs_wkt"], **mapping)

    def _coordinate(self, name: str) -> dict[str, str]:
        selection = self._selection
        if not selection.crs:
            return {"long_name": name} | ({"units": selection.result.units} if selection.result.units else {})
        if selection.system.is_geographic:
            name = {"x": "lon", "y": "lat"}.get(name, name)
        if name in _DEGREES:
            return dict(zip(("standard_name", "units"), _DEGREES[name], strict=True))
        metres = selection.system.axis_info[0].unit_conversion_factor
        units = {1: "m", 1000: "km"}.get(metres, f"{metres!r} m")
        return {"standard_name": f"projection_{name}_coordinate", "units": units}
