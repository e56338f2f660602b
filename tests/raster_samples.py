"""Writes rasters for tests, with the libraries that users write them with."""

import netCDF4
import numpy as np
import rasterio

from ecofem.configs.raster_schema import RasterSpec
from ecofem.data.rasters.raster import Raster
from ecofem.data.rasters.sampling import Sampler

EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def geotiff(path, cells, west, north, step, driver="GTiff", **keys):
    """`cells` is [row, column], or [band, row, column]."""
    bands = cells.reshape(-1, *cells.shape[-2:])
    shape = {"height": bands.shape[1], "width": bands.shape[2], "count": len(bands), "dtype": cells.dtype}
    transform = rasterio.Affine(step, 0, west, 0, -step, north)
    with rasterio.open(path, "w", driver=driver, **{"transform": transform, **shape, **keys}) as file:
        file.write(bands)
    return path


def netcdf(path, cells, axes, form="NETCDF4", mapping=None, **attributes):
    """The variable `v`, stored as it is given. `axes` has the values and the attributes of each dimension."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, (values, given) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
            file[name].setncatts(given)
        variable = file.createVariable("v", cells.dtype, list(axes), fill_value=attributes.pop("_FillValue", None))
        variable[:] = cells
        variable.setncatts(attributes)
        if mapping:
            file.createVariable("projection", "i4").setncatts(mapping)
            variable.grid_mapping = "projection"
    return path


def frames(path, times, values, **attributes):
    """Over the unit square, each frame is its value times 1 + x."""
    axes = {"time": (times, attributes), "y": ([0, 1], {}), "x": ([0, 1], {})}
    return netcdf(path, np.multiply.outer(np.array(values, dtype=float), [[1, 2], [1, 2]]), axes)


def opened(path, projection=None, **keys):
    return Raster(RasterSpec(raster=str(path), **keys), projection)


def sample_raster(path, points, projection=None, **keys):
    """The values, and which points lie in no cell that has data."""
    sampler = Sampler(
        opened(path, projection, **keys), np.array(points, float), keys.get("default"), keys.get("outside")
    )
    return sampler.frame(), sampler.filled | sampler.beyond
