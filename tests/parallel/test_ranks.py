"""Every feature under a real mpirun, on 2 and 3 ranks, against one rank."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import ecofem
import published
from support import DATA, assert_same_results, launch, predator_and_prey, read_json, save, schemes

pytestmark = pytest.mark.ranks
SCENARIOS = Path(__file__).with_name("scenarios.py")


@pytest.mark.timeout(1200)
@pytest.mark.long
def test_every_feature_gives_the_same_results(tmp_path, subtests):
    scenarios = runpy.run_path(str(SCENARIOS))
    one, broken = tmp_path / "1", tmp_path / "broken"
    scenarios["main"](one)
    for ranks, mode in ((2, "stop"), (3, "resume")):
        status, _, errors = launch(tmp_path / str(ranks), mode, program=(SCENARIOS,), ranks=ranks, timeout=500)
        assert status == 0, errors
        for name, _ in scenarios["runs"]():
            with subtests.test(name, ranks=ranks):
                assert ecofem.load(tmp_path / str(ranks) / name).summary["ranks"] == ranks
                assert_same_results(one / name, tmp_path / str(ranks) / name, 1e-9)
        with subtests.test("studies", ranks=ranks):
            compare_studies(one, tmp_path / str(ranks))
        with subtests.test("known values", ranks=ranks):
            compare_with_known_values(tmp_path / str(ranks), scenarios)
        for name, _ in scenarios["resumable"]():
            with subtests.test(name, mode=mode):
                assert ecofem.load(broken / name).summary["status"] == ("stopped" if mode == "stop" else "completed")
                if mode == "resume":
                    assert_same_results(
                        one / name, broken / name, 1e-6 if name in schemes() and schemes()[name].adaptive else 1e-9
                    )


def compare_studies(one, many):
    for name in ("heat", "sizes"):
        errors = (published.l2_h1(read_json(folder / name / "convergence.json")) for folder in (one, many))
        np.testing.assert_allclose(*errors, rtol=1e-8)
    a, b = (read_json(folder / "stability" / "stability.json")["equilibria"][-1] for folder in (one, many))
    assert (a["amplification"], a["growth_rate"]) == pytest.approx((b["amplification"], b["growth_rate"]), rel=1e-10)
    controls = [ecofem.load(f / f"control-{name}").summary for f in (one, many) for name in ("quasi-newton", "sweep")]
    assert [summary["objective"] for summary in controls] == pytest.approx([controls[0]["objective"]] * 4, rel=1e-7)
    for name in ("sweep", "sweep-together"):
        a, b = (
            np.genfromtxt(f / name / "sweep.csv", delimiter=",", skip_header=1, usecols=(0, 1, 3)) for f in (one, many)
        )
        np.testing.assert_allclose(a, b, rtol=1e-10)
        assert np.isnan(b[:, 2]).tolist() == [False, False, True, True, False, False]
    a, b = (ecofem.load(folder / "audit").summary["audit"] for folder in (one, many))
    np.testing.assert_allclose([a["step_error"], a["mesh_error"]], [b["step_error"], b["mesh_error"]], atol=1e-9)
    np.testing.assert_allclose(ecofem.load(one / "stiff").field("u"), ecofem.load(many / "stiff").field("u"), rtol=1e-5)


def compare_with_known_values(folder, scenarios):
    assert read_json(folder / "heat" / "convergence.json")[-1]["orders"]["u"]["l2"] == pytest.approx(2, abs=0.1)
    patch = ecofem.load(folder / "patch").series
    assert patch["u_total"] == pytest.approx(patch["u_total"][0], rel=1e-9)
    assert patch["u_min"].min() >= 0
    for order, figures in published.FRACTIONAL.items():
        assert published.fractional_figures(ecofem.load(folder / f"fractional-{order}")) == pytest.approx(
            figures, abs=1e-8
        )
    if DATA.is_dir():
        for scheme, figures in published.GARVIES_LAKE.items():
            assert published.lake_figures(ecofem.load(folder / f"garvie-{scheme}").summary) == pytest.approx(
                figures[:3], abs=1e-6
            )
        for name, (_, size) in scenarios["real_meshes"]().items():
            assert size is None or ecofem.load(folder / f"real-{name}").summary["measure"] == pytest.approx(
                size, rel=1e-9
            )


@pytest.mark.parametrize(
    ("ranks", "command", "changes", "status", "cause"),
    [
        (2, "run", {"time.stpe": 1}, 2, "unknown key"),
        (3, "check", {"species.u.initial": "1/(x - 4)"}, 2, "is not finite (inf) at (4)"),
        (3, "run", {"mesh.cells": 2}, 2, "fewer than the 3 ranks"),
        (2, "run", {"mesh": {"type": "file", "path": "a.yaml.msh"}}, 2, "no such file"),
        (
            3,
            "run",
            {"species.v.reaction": "where(x > 3.9, 9*v^2, 0)", "species.u.reaction": 0, "time.scheme": "imex"},
            1,
            "v blew up",
        ),
        (2, "run", {"species.v.reaction": "where(x > 3.9, 9*v^2, 0)"}, 1, "for v, in the step"),
    ],
)
def test_an_error_on_one_rank_ends_all_with_one_message(ranks, command, changes, status, cause, tmp_path):
    path = save(predator_and_prey(step=0.05, end=3), tmp_path / "a.yaml")
    settings = [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
    found, out, errors = launch(command, path, "-o", tmp_path / "out", "--quiet", *settings, ranks=ranks, timeout=60)
    assert (found, out, len(errors.splitlines()), cause in errors) == (status, "", 1, True), errors


def test_an_unforeseen_error_on_one_rank_ends_all(tmp_path):
    script = """
import sys, ecofem.cli
from mpi4py import MPI
from ecofem.solvers.stepping.loop import Loop
if MPI.COMM_WORLD.rank == 1:
    Loop.step = lambda *_: 1 / 0
sys.exit(ecofem.cli.main())
"""
    path = save(predator_and_prey(step=0.5), tmp_path / "a.yaml")
    status, _, errors = launch("run", path, "-o", tmp_path / "out", program=("-c", script), ranks=3, timeout=60)
    assert (status, errors.count("ZeroDivisionError"), "Traceback" in errors) == (1, 1, False)


@pytest.mark.parametrize("arguments", [("examples", "laek"), ("plot", "nowhere"), ("rnu",)], ids=str)
def test_commands_that_compute_nothing_fail_once_too(arguments, tmp_path):
    status, _, errors = launch(*arguments, ranks=2, timeout=60, cwd=tmp_path)
    assert (status, len(errors.splitlines())) == (2, 1)


@pytest.mark.long
def test_the_lake_on_two_ranks_leaves_its_pictures(tmp_path):
    short = ["lake", "--set", "mesh.size=30", "--set", "time.end=2", "-o", tmp_path]
    status, out, _ = launch("check", *short, ranks=2)
    assert (status, out.count("The case is valid")) == (0, 1)
    status, out, errors = launch("run", *short, ranks=2)
    assert (status, out.count("completed"), "warning" in errors) == (0, 1, False)
    assert {"mesh.png", "final.png", "report.html"} <= {path.name for path in tmp_path.iterdir()}
