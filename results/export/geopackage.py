"""GeoPackage, with the layers `cells` and `nodes`. Each has a feature for each of them at each time."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, require_extra
from ecofem.data.gis import gis_extra

from .selection import Names, Selection


def write(path: Path, selection: Selection) -> None:
    selection.require_plane("GeoPackage")
    shapely, cells = require_extra("shapely", "gis", "GeoPackage"), selection.cells
    if 0 < (cells != selection.result.cells).any(axis=1).mean() < 1 and selection.target:
        raise InputError(
            f"--crs: {selection.system.name!r} cuts the habitat apart. Choose a system that is made for it"
        )
    triangles = shapely.to_wkb(shapely.polygons(selection.points[cells]))
    _write_layer(path, selection, "cell", "Polygon", triangles, lambda values: _means(values[cells]))
    _write_layer(path, selection, "node", "Point", shapely.to_wkb(shapely.points(selection.points)), np.asarray)


def _means(corners: Floats) -> Floats:
    """Over the corners that have a value, if most of them do."""
    counts = (~np.isnan(corners)).sum(axis=1)
    return np.nansum(corners, axis=1) / np.where(counts > 1, counts, np.nan)


def _write_layer(
    path: Path, selection: Selection, item: str, kind: str, shapes: Any, of_field: Callable[[Floats], Floats]
) -> None:
    with gis_extra(path):
        import pyogrio
    for index, t in enumerate(selection.times):
        names = Names(selection.names, ignoring_case=True)  # as SQL does
        columns: dict[str, Any] = {names.free(item): np.arange(len(shapes)), names.free("t"): np.full(len(shapes), t)}
        if selection.dated:
            columns[names.free("date")] = np.full(len(shapes), selection.stored_dates[index])
        for name, called in names.fields.items():
            columns[called] = values = of_field(selection.result.field(name, t))
            if selection.holds_dates(name):
                columns[names.free(f"{name}_date")] = selection.dates(values)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                str(path),
                shapes,
                list(columns.values()),
                list(columns),
                layer=f"{item}s",
                driver="GPKG",
                geometry_type=kind,
                crs=selection.system.to_wkt() if selection.crs else None,
                append=index > 0,
                dataset_options={"VERSION": "1.2"},  # older versions of QGIS warn of a later one
                layer_options={"FID": names.free("fid"), "GEOMETRY_NAME": names.free("geom")},
            )
    # GDAL passes over a write that fails as it closes the file. The index is the last.
    about = pyogrio.read_info(str(path), f"{item}s")
    if about["features"] != len(shapes) * len(selection.times) or not about["capabilities"]["fast_spatial_filter"]:
        raise RuntimeError(f"the layer {item}s is not whole")
