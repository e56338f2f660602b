"""The 2-D mesh of a NetCDF file that follows the UGRID conventions."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import InputError, listing
from ecofem.data.gis import gis_extra
from ecofem.data.netcdf_files import metres_in, require_whole

from .elements import Block, Elements
from .plane_cells import by_label, cell_block, edge_block

_DEPTHS = re.compile(r"sea_floor_depth.*|altitude|bedrock_altitude|(?:.*_)?(?:z|depth|bathymetry|bed_?level)")
# What NetCDF writes for a number that was never given, if the variable names no fill value.
_UNSET = (2**31 - 1, 2**32 - 1, 2**64 - 2)


def read_ugrid(path: Path) -> Elements:
    with gis_extra(path):
        import xarray
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            xarray.open_dataset(path.absolute(), engine="netcdf4", decode_times=False, decode_coords=False) as data,
        ):
            require_whole(path)
            return _Topology(path, data).elements()
    except (OSError, RuntimeError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path}: cut off, damaged or not NetCDF ({error})") from error


class _Topology:
    def __init__(self, path: Path, data: Any) -> None:
        self._path, self._variables = path, dict(data.variables)
        meshes = [name for name, one in self._variables.items() if "face_node_connectivity" in one.attrs]
        if len(meshes) != 1:
            found = f"several meshes ({listing(meshes)}). Save one alone"
            lack = "no 2-D mesh of UGRID: no variable has the attribute face_node_connectivity"
            raise InputError(f"{path}: it holds {found if meshes else lack}")
        self._name, self._about = meshes[0], self._variables[meshes[0]].attrs
        self._x, self._y = self._axes()
        self._notes: list[str] = []

    def elements(self) -> Elements:
        faces, dimension = self._connectivity("face")
        counts, regions = (faces >= 0).sum(axis=1), self._flags(dimension)
        if (wrong := (counts < 3) | ((faces >= 0) != (np.arange(faces.shape[1]) < counts[:, None])).any(axis=1)).any():
            raise InputError(f"{self._path}: face {wrong.argmax() + 1} lacks nodes. Is its start_index right?")
        blocks = []
        for count in np.unique(counts).tolist():
            rows = np.flatnonzero(counts == count)
            nodes, groups = faces[rows, :count], {n: np.flatnonzero(np.isin(rows, r)) for n, r in regions.items()}
            blocks.append(cell_block(nodes, groups) if count <= 4 else Block("polygon", (), nodes, groups))
        named: dict[str, Ints] = {}
        for kind in ("edge", "boundary"):
            if self._about.get(f"{kind}_node_connectivity") in self._variables:
                edges, dimension = self._connectivity(kind)
                groups = self._flags(dimension, numbers_too=kind == "boundary")
                named |= {name: edges[rows, :2] for name, rows in groups.items() if not name.startswith("internal")}
        system, scale = self._system()
        points = scale * np.column_stack([self._x.values, self._y.values]).astype(float)
        return Elements(points, [*blocks, edge_block(blocks, named, self._notes)], self._notes, self._depths(), system)

    def _named_by(self, attribute: str) -> dict[str, Any]:
        names = str(self._about.get(attribute, "")).split()
        if not names or not set(names) <= set(self._variables):
            raise InputError(f"{self._path}: it lacks the {attribute} of {self._name}: {listing(names)}")
        return {name: self._variables[name] for name in names}

    def _axes(self) -> tuple[Any, Any]:
        """The variables of x and y, which may be listed in either order."""
        listed = self._named_by("node_coordinates")
        kinds = {_axis(name, variable): variable for name, variable in reversed(listed.items())}
        for x, y in (("longitude", "latitude"), ("x", "y")):
            if x in kinds and y in kinds:
                return kinds[x], kinds[y]
        first, second, *_ = listed.values()
        return first, second

    def _connectivity(self, kind: str) -> tuple[Ints, str]:
        """A row of nodes for each face or edge, counted from 0 and filled with -1; and the dimension of the rows."""
        ((name, variable),) = self._named_by(f"{kind}_node_connectivity").items()
        rows, columns = variable.dims
        stated = self._about.get(f"{kind}_dimension")
        values, count = np.asarray(variable.values, dtype=float), self._x.size
        values = np.where(np.isin(values, _UNSET) | np.isnan(values), -1, values)
        # Without the attribute, a few long rows that name every node hold one corner each.
        if stated == columns or (stated != rows and len(values) < values.shape[1] > 12):
            values, rows = values.T, columns
        start = variable.attrs.get("start_index")
        start = int(values.max(initial=0) == count and not (values == 0).any()) if start is None else int(start)
        if (outside := (values >= count + start) | (values != np.round(values))).any():
            raise InputError(
                f"{self._path}: {name} names the node {values[outside][0]:.15g}, but the nodes go from {start} to "
                f"{count + start - 1}. Are its start_index and _FillValue right?"
            )
        return np.maximum(values - start, -1).astype(np.int64), rows

    def _on(self, dimension: str) -> Iterator[tuple[str, Any]]:
        return ((name, one) for name, one in self._variables.items() if one.dims == (dimension,) and name != dimension)

    def _flags(self, dimension: str, numbers_too: bool = False) -> dict[str, Ints]:
        """The rows that bear each of the `flag_meanings` of the variables along `dimension`."""
        groups: dict[str, Ints] = {}
        for _, variable in self._on(dimension):
            meanings, flags = str(variable.attrs.get("flag_meanings", "")).split(), variable.attrs.get("flag_values")
            if meanings and flags is not None:
                flags = np.array(re.findall(r"-?\d+", flags) if isinstance(flags, str) else flags, dtype=float).ravel()
                groups |= {n: np.flatnonzero(variable.values == f) for n, f in zip(meanings, flags, strict=False)}
            elif numbers_too and not groups and variable.encoding["dtype"].kind in "iu":
                groups |= {name: rows for name, rows in by_label(variable.values).items() if name != "nan"}
        return {name: rows for name, rows in groups.items() if len(rows)}

    def _depths(self) -> Floats | None:
        at_nodes = dict(self._on(self._x.dims[0]))
        found = [name for name, one in at_nodes.items() if _DEPTHS.fullmatch(str(one.attrs.get("standard_name")))]
        found += [name for name in at_nodes if _DEPTHS.fullmatch(name.casefold())]
        if len(set(found)) > 1:
            self._notes.append(f"Of {listing(dict.fromkeys(found))} in {self._path.name}, the first gave the depths.")
        return np.asarray(at_nodes[found[0]].values, dtype=float) if found else None

    def _system(self) -> tuple[str | None, float]:
        """The coordinate system, and the factor that takes the coordinates to its unit."""
        system, unit = self._grid_mapping(), str(self._x.attrs.get("units", "")).casefold().removesuffix("s")
        if _axis("", self._x) == "longitude":
            geographic = system is not None and system.is_geographic and not system.is_derived
            return system.to_wkt() if geographic else "OGC:CRS84", 180 / np.pi if unit in ("rad", "radian") else 1
        if system is None:
            return None, 1
        metres = metres_in(unit) if system.is_projected else None
        return system.to_wkt(), metres / system.axis_info[0].unit_conversion_factor if metres else 1

    def _grid_mapping(self) -> Any:
        import pyproj

        users = [self._x, self._variables[self._name], *self._variables.values()]
        names = [re.split(r"[:\s]", str(one.attrs.get("grid_mapping", "")))[0] for one in users]
        names += [name for name, one in self._variables.items() if {"grid_mapping_name", "crs_wkt"} & set(one.attrs)]
        about = next((self._variables[name].attrs for name in names if name in self._variables), None)
        if about is None:
            return None
        # Delft3D gives a code, with parameters that are incomplete.
        for key in ("crs_wkt", "spatial_ref", "epsg", "EPSG_code", "epsg_code", "wkt", "proj4_params"):
            with suppress(pyproj.exceptions.CRSError, KeyError):
                return pyproj.CRS(str(about[key]))
        with suppress(pyproj.exceptions.CRSError, KeyError, ValueError):
            return pyproj.CRS.from_cf(about)
        self._notes.append(f"The grid_mapping of {self._path.name} is no known coordinate system, so it is not used.")
        return None


def _axis(name: str, variable: Any) -> str:
    standard, unit = (str(variable.attrs.get(key, "")).casefold() for key in ("standard_name", "units"))
    for geographic, plane, direction in (("longitude", "x", "e"), ("latitude", "y", "n")):
        if standard == geographic or re.match(rf"degrees?_?{direction}", unit):
            return geographic
        if standard == f"projection_{plane}_coordinate":
            return plane
    endings = {"x": "x|lon|longitude", "y": "y|lat|latitude"}
    return next((axis for axis, ending in endings.items() if re.search(rf"(?:^|_)(?:{ending})$", name.casefold())), "")
