import numpy as np
import pytest

from ecofem.core.errors import InputError
from ecofem.data.netcdf_files import require_whole


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("frames", [None, 3])
def test_a_classic_file_that_lacks_its_last_number_is_refused(tmp_path, form, frames):
    path = tmp_path / "sea.nc"
    with pytest.importorskip("netCDF4").Dataset(path, "w", format=form) as file:
        file.title = "Température"
        file.createDimension("time", frames)
        file.createDimension("node", 4)
        file.createVariable("label", "S1", ("node",))
        file.createVariable("crs", "i4").code = np.int16(4326)
        heat = file.createVariable("heat", "f8", ("time", "node"))
        heat.valid_range, heat[:3] = [0.0, 40.0], np.ones((3, 4))
    require_whole(path)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut off"):
        require_whole(path)
