import sys

import h5py
import numpy as np
import pytest

import ecofem


def test_xarray_reads_only_the_frames_that_are_used(stored, monkeypatch):
    result = ecofem.load(stored("plane"))
    data, expected = result.to_xarray(), np.array([result.field("v", time) for time in result.times])
    sizes, read = [], h5py.Dataset.__getitem__

    def counting(dataset, key):
        values = read(dataset, key)
        sizes.extend([values.size] if "PointData" in dataset.name else [])
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting)
    np.testing.assert_array_equal(data.v.sel(time=2), expected[2])
    assert sizes == [len(result.points)]
    np.testing.assert_array_equal(data.v.isel(time=[3, 0], node=[5, 1]), expected[[3, 0]][:, [5, 1]])
    np.testing.assert_array_equal(data.v.isel(node=7), expected[:, 7])
    np.testing.assert_array_equal(data.v.max("node"), expected.max(axis=1))
    np.testing.assert_array_equal(data.y, result.points[:, 1])


def test_species_may_have_the_names_of_coordinates(copied, refill):
    folder = copied("line")
    x = ecofem.load(folder).points[:, 0]
    refill(folder, [0], {"x": [2 * x], "time": [3 * x]})
    data = ecofem.load(folder).to_xarray().sel(time_=0)
    np.testing.assert_array_equal([data["x_"], data["x"], data["time"]], [x, 2 * x, 3 * x])


def test_pandas(stored):
    result = ecofem.load(stored("line"))
    assert result.to_pandas().loc[3.0, "u_mean"] == result.summary["species"]["u"]["mean"]
    nodes = result.to_pandas(time=0)
    assert list(nodes) == ["x", "u", "v"]
    np.testing.assert_allclose(nodes.u, nodes.x / 40, atol=1e-15)


@pytest.mark.parametrize(("name", "total"), [("line", 20), ("plane", 400), ("solid", 4400)])
def test_pyvista_integrates_the_initial_ramp(stored, name, total):
    assert ecofem.load(stored(name)).to_pyvista(0).integrate_data()["u"][0] == pytest.approx(total, rel=1e-12)


def test_a_well_mixed_run(stored):
    result = ecofem.load(stored("point"))
    assert result.to_xarray().u.dims == ("time",)
    assert float(result.to_xarray().u[0]) == result.to_pyvista(0)["u"][0] == 0.5


def test_a_missing_extra_is_named(stored, monkeypatch):
    result = ecofem.load(stored("point"))
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ecofem.InputError, match=r"to_xarray needs the extra \[tables\]"):
        result.to_xarray()


def test_the_notebook_display_keeps_text_as_text(stored):
    html = ecofem.load(stored("line"))._repr_html_()
    assert "&lt;img src=x" in html
    assert "<img" not in html
    assert "u, v on 41 nodes at 4 stored times" in html
