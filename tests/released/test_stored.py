"""What release 0.1.0 stored opens whole, and goes on. The fixtures were written by that release, and never again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import pyvista

import ecofem
from support import call, launch, read_json

FIXTURES = Path(__file__).parents[1] / "fixtures"
# The final means that the release itself reached, without a stop.
MEANS = read_json(FIXTURES / "0.1.0" / "means.json")


@pytest.fixture
def release(tmp_path):
    return shutil.copytree(FIXTURES / "0.1.0", tmp_path / "0.1.0")


@pytest.mark.parametrize("scheme", ["dbdf2", "auto"])
def test_a_finished_run_opens_and_is_extended(scheme, tmp_path):
    """It is a cosine that decays at a known rate."""
    folder = shutil.copytree(FIXTURES / f"format-1-{scheme}", tmp_path / "old")
    rate = 0.5 - 0.1 * (16 * np.sin(np.pi / 16)) ** 2

    def assert_known(result, t):
        expected = 2 * np.exp(0.5 * t) + np.exp(rate * t) * np.cos(np.pi * result.points[:, 0])
        np.testing.assert_allclose(result.field("u", t), expected, rtol=1e-4)

    old = ecofem.load(folder)
    assert (old.times.tolist(), old.summary["format"], old.series["t"][-1]) == ([0, 0.5, 1], 1, 1)
    assert_known(old, 1)
    new = ecofem.run(ecofem.Case.from_file(folder / "case.yaml").replace({"time.end": 2}), folder, resume=True)
    assert new.times.tolist() == [0, 0.5, 1, 1.5, 2]
    assert (new.field("u", 1) == ecofem.load(FIXTURES / f"format-1-{scheme}").field("u")).all()
    assert_known(new, 2)


@pytest.mark.parametrize("name", ["pond", "stiff"])
def test_a_stopped_run_opens_and_goes_on(name, release):
    folder = release / "stopped" / name
    old = ecofem.load(folder)
    first = old.field("u", 0)
    assert (old.summary["status"], old.to_pyvista()["u"].shape) == ("stopped", first.shape)
    new = ecofem.run(release / "cases" / f"{name}.yaml", folder, resume=True)
    assert new.summary["species"]["u"]["mean"] == pytest.approx(MEANS[name], rel=1e-8)
    assert new.times.tolist() == [0, 0.5, 1, 1.5, 2]
    assert (new.field("u", 0) == first).all()
    assert pyvista.read(folder / "fields.vtkhdf").n_points == len(first)


@pytest.mark.ranks
@pytest.mark.long
def test_it_goes_on_under_mpirun_from_its_stored_case(release):
    folder = release / "stopped" / "pond"
    status, _, errors = launch("run", folder / "case.yaml", "-o", folder, "--resume", ranks=3)
    assert status == 0, errors
    assert ecofem.load(folder).summary["species"]["u"]["mean"] == pytest.approx(MEANS["pond"], rel=1e-8)


def test_a_stopped_sweep_goes_on(release):
    rows = ecofem.sweep(release / "cases" / "sweep.yaml", release / "stopped" / "sweep", resume=True)
    assert [row["u_mean"] for row in rows] == pytest.approx(MEANS["sweep"], rel=1e-12)


def test_its_studies_are_repeated_from_their_stored_cases(release, tmp_path):
    control, converge, stability = (release / "studies" / name for name in ("control", "converge", "stability"))
    again = ecofem.control(control / "case.yaml", tmp_path / "control")
    assert again.summary["objective"] == pytest.approx(ecofem.load(control).summary["objective"], rel=1e-9)
    rows, old = ecofem.converge(converge / "case.yaml", tmp_path / "levels"), read_json(converge / "convergence.json")
    assert rows[-1]["orders"]["u"] == pytest.approx(old[-1]["orders"]["u"], rel=1e-8)
    assert call("stability", stability / "case.yaml", "-o", stability, "--overwrite")[0] == 0


@pytest.mark.long
def test_its_studies_are_drawn(release):
    for name in ("control", "converge", "stability"):
        status, out, errors = call("plot", release / "studies" / name)
        assert (status, "report.html" in out, errors) == (0, True, "")
