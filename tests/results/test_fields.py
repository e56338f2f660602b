"""VTK's own reader opens `fields.vtkhdf` at every moment."""

import h5py
import numpy as np
import pytest
import pyvista
from vtkmodules.vtkIOHDF import vtkHDFReader

import ecofem
from support import grid, launch, make, save

CASE = make({"u": {"diffusion": 1, "initial": "x"}}, grid([3, 2]), 1, "imex", 0.125, output={"every": 0.25})


def assert_valid(path, times):
    """The specification wants `NSteps` entries in each dataset. The reader writes past its memory if there are more."""
    with h5py.File(path, "r", locking=False) as file:
        steps = file["VTKHDF/Steps"]
        datasets = [one for one in (*steps.values(), *steps["PointDataOffsets"].values()) if hasattr(one, "shape")]
        assert {steps.attrs["NSteps"], *map(len, datasets)} == {len(times)}
        assert steps["Values"][:].tolist() == times
    reader = vtkHDFReader(file_name=str(path))
    reader.UpdateTimeStep(times[-1])
    assert reader.GetNumberOfSteps() == len(times)
    return pyvista.wrap(reader.GetOutput())


def test_the_file_is_valid_after_every_frame(tmp_path):
    from ecofem.results.fields import FieldWriter
    from ecofem.results.folder import Folder

    with ecofem.Simulation(CASE) as simulation:
        x = simulation.points[:, 0]
        writer = FieldWriter(Folder(tmp_path), simulation.space, ["u", "v"], capacity=300)
        assert not (tmp_path / "fields.vtkhdf").exists()
        for frame in range(4):
            writer.write(frame / 2, [x + frame, x * frame])
            mesh = assert_valid(tmp_path / "fields.vtkhdf", [t / 2 for t in range(frame + 1)])
            np.testing.assert_allclose([mesh["u"] - frame, mesh["v"]], np.outer([1, frame], mesh.points[:, 0]))
        writer.close()


def test_the_two_counts_that_must_agree_lie_in_one_page(tmp_path):
    """So no kill can leave only one of them written."""
    from ecofem.results.fields import _positions

    start, stretch, places = _positions(ecofem.run(CASE, tmp_path).folder / "fields.vtkhdf")[1][-1]
    assert len(places) == 2
    assert start // 4096 == (start + len(stretch) - 1) // 4096


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, 3])
def test_a_stopped_run_opens_in_vtk_and_so_does_its_sequel(ranks, tmp_path):
    arguments = ("run", save(CASE, tmp_path / "a.yaml"), "-o", tmp_path / "out", "--resume")
    assert launch(*arguments, "--walltime", "0.0001s", ranks=ranks)[0] == 75
    assert_valid(tmp_path / "out" / "fields.vtkhdf", [0, 0.125])
    result = ecofem.run(CASE, tmp_path / "out", resume=True)
    assert (assert_valid(tmp_path / "out" / "fields.vtkhdf", [0, 0.25, 0.5, 0.75, 1])["u"] == result.field("u")).all()


def test_a_failed_run_opens_in_vtk(stored):
    times = ecofem.load(stored("failed")).times.tolist()
    assert 1 < len(times) < 30
    assert_valid(stored("failed") / "fields.vtkhdf", times)
