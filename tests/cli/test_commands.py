"""What the commands store and say."""

import csv
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import ecofem
from published import garvies_lake
from support import (
    ROOT,
    SPACES,
    call,
    grid,
    launch,
    make,
    needs_data,
    predator_and_prey,
    read_json,
    save,
    schemes,
)


def test_output_times_are_met_exactly_and_the_stored_case_runs_again(tmp_path):
    output = {"every": 0.3, "times": [0.05], "series_every": 0.25}
    result = ecofem.run(predator_and_prey(step=0.07, output=output), tmp_path / "a")
    assert result.times.tolist() == [0, 0.05, 0.3, 0.6, 0.9, 1]
    assert result.series["t"].tolist() == [0, 0.05, 0.25, 0.3, 0.5, 0.6, 0.75, 0.9, 1]
    assert list(result.series)[:6] == ["t", "u_mean", "u_total", "u_min", "u_max", "v_mean"]
    summary, u = result.summary, result.field("u")
    assert [summary[key] for key in ("format", "status", "time", "ranks", "dofs")] == [1, "completed", 1, 1, 13]
    total = np.trapezoid(u, result.points[:, 0])
    assert summary["species"]["u"] == pytest.approx({"mean": total / 4, "total": total, "min": u.min(), "max": u.max()})
    assert summary["solver"]["nonlinear_solves"] == summary["steps"]
    assert (ecofem.run(tmp_path / "a" / "case.yaml", tmp_path / "b").field("u") == u).all()


@pytest.mark.parametrize("space", ["lumped-1", "lumped-2", "consistent-2"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_pyvista_reads_the_fields(space, dimension, tmp_path):
    import pyvista

    case = make(
        {"α": {"initial": "x", "source": 1}},
        grid([2] * dimension, 2),
        step=1,
        space=SPACES[space],
        output={"every": 0.5},
    )
    result = ecofem.run(case, tmp_path)
    reader = pyvista.get_reader(tmp_path / "fields.vtkhdf")
    reader.reader.SetStep(1)
    mesh = reader.read()
    assert (reader.reader.GetNumberOfSteps(), reader.reader.GetTimeValue()) == (3, 0.5)
    np.testing.assert_allclose(mesh["α"], mesh.points[:, 0] + 0.5, atol=1e-10)
    assert mesh.compute_cell_sizes()[("Length", "Area", "Volume")[dimension - 1]].sum() == pytest.approx(2**dimension)
    assert len(np.unique(result.cells)) == mesh.n_points == result.summary["dofs"]


def test_petsc_options_reach_the_solvers(tmp_path):
    path = save(
        predator_and_prey(step=0.5, solver={"petsc": {"ksp_type": "bcgs", "snes_monitor": None, "pc_tpye": "sor"}}),
        tmp_path / "a.yaml",
    )
    status, out, err = launch("run", path, "-o", tmp_path / "out", env={"PETSC_OPTIONS": "-pc_type ilu"})
    assert (status, "SNES Function norm" in out, "option(s) pc_tpye" in err) == (0, True, True)
    assert read_json(tmp_path / "out" / "summary.json")["solver"]["methods"] == ["bcgs with ilu"]


def test_check_reports_the_step_limits(tmp_path):
    status, out, _ = call(
        "check", "lake", "--set", "mesh.size=50", "--set", "time.scheme=semi-implicit", "-o", tmp_path
    )
    assert status == 0
    assert f"semi-implicit is stable for k < {1 / 3.8:.6g}" in out
    assert f"keeps its error bound for k < {1 / 7:.6g}" in out
    assert "island" in out
    assert {path.name for path in tmp_path.glob("*.png")} == {"mesh.png", "parameters.png"}
    ecofem.run(predator_and_prey(), tmp_path)
    assert (tmp_path / "mesh.png").exists()


@needs_data
@pytest.mark.parametrize(
    ("files", "count"), [((), "1 edge breaks"), (("lake_nodes.txt", "lake_elements.txt"), "32 edges break")]
)
def test_check_counts_the_edges_that_break_positivity(files, count, tmp_path):
    assert count in call("check", save(garvies_lake("imex", *files), tmp_path / "a.yaml"))[1]


def test_schemes_examples_and_doctor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed = call("schemes")[1]
    assert all(f"{name}  order {scheme.order}" in listed for name, scheme in schemes().items())
    assert "lake " in call("examples")[1]
    assert call("examples", "lake")[0] == 0
    (tmp_path / "lake.yaml").write_text("mine")
    assert (call("examples", "lake")[0], (tmp_path / "lake.yaml").read_text()) == (2, "mine")
    monkeypatch.setenv("CC", "no-such-compiler")
    status, out, _ = call("doctor")
    assert status == 1
    assert [line.split()[0] for line in out.splitlines()[:4]] == ["ok", "ok", "FAILED", "ok"]


def test_a_study_writes_its_tables_and_compares_schemes(tmp_path):
    study = {
        "vary": "step",
        "values": ["1/16", "1/32"],
        "schemes": ["imex", "imsp2", "rodas4"],
        "reference": {"step": "1/256"},
    }
    status, out, err = call(
        "converge", save(predator_and_prey(convergence=study), tmp_path / "a.yaml"), "-o", tmp_path / "out"
    )
    rows = read_json(tmp_path / "out" / "convergence.json")
    assert (status, "1/32" in out) == (0, True)
    for row, order in zip(rows[1::2], (1, 2, 4), strict=True):
        assert row["orders"]["u"] == pytest.approx(
            dict.fromkeys(("max", "l2", "h1", "l2_h1", "linf_l2"), order), abs=0.1
        ), err
    table = list(csv.DictReader((tmp_path / "out" / "convergence.csv").read_text().splitlines()))
    assert [float(line["v_h1"]) for line in table] == [row["errors"]["v"]["h1"] for row in rows]
    assert f"{rows[0]['errors']['u']['l2']:.4e}" in (tmp_path / "out" / "convergence.tex").read_text()


def test_a_study_on_meshes_that_are_not_nested(tmp_path):
    study = {"vary": "size", "values": [40, 20], "reference": {"size": 6}}
    u = {"diffusion": 2000, "initial": "sin(x/80)*cos(y/90)"}
    rows = ecofem.converge(make({"u": u}, {"type": "lake"}, 1, "imex", 0.25, convergence=study), tmp_path)
    assert rows[-1]["orders"]["u"]["l2"] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("exact", "vary", "values", "cause"),
    [
        ("(2 + sin(t))*cos(3*x)", "step", [0.01, 0.005], "error in space may hide"),
        ("exp(3*t)*(2 + cos(x))", "cells", [40, 80], "error in time may hide"),
        ("(2 + t)*(1 + x)", "step", [0.1, 0.05], "solver tolerance"),
    ],
)
def test_a_study_warns_of_what_hides_the_order(exact, vary, values, cause, tmp_path):
    case = make(
        {"u": {"diffusion": 1, "exact": exact}}, grid(4), 1, "dbdf2", 0.25, convergence={"vary": vary, "values": values}
    )
    ecofem.converge(case, tmp_path)
    assert any(cause in warning for warning in read_json(tmp_path / "summary.json")["warnings"])


def test_a_level_that_fails_keeps_the_rows_before_it(tmp_path):
    """Only the finest level has a step that starts where the reaction is not finite."""
    u = {"reaction": "-u + where(t == 0.125, log(u - 9), 0)", "initial": 1}
    study = {"vary": "step", "values": [0.5, 0.25, 0.125], "reference": {"scheme": "dopri5"}}
    with pytest.raises(ecofem.ComputationError, match=r"level 0\.125"):
        ecofem.converge(make({"u": u}, scheme="imex", step=1, convergence=study), tmp_path)
    assert [row["value"] for row in read_json(tmp_path / "convergence.json")] == [0.5, 0.25]


def test_a_sweep_records_failures_and_resumes(tmp_path):
    swept = {"parameters.r": [1, "1/2", 1e200], "time.step": [0.5, -1]}
    case = make({"u": {"reaction": "r*u", "initial": 1}}, step=1, parameters={"r": 0}, sweep=swept)
    path = save(case, tmp_path / "a.yaml")
    assert call("sweep", path, "-o", tmp_path / "out", "--walltime", "0.00001")[0] == 75
    status, _, message = call("sweep", path, "-o", tmp_path / "out", "--resume")
    rows = list(csv.reader((tmp_path / "out" / "sweep.csv").read_text().splitlines()))
    assert (status, "4 of 6 members failed" in message) == (1, True)
    assert [row[:4] for row in rows[:4]] == [
        ["parameters.r", "time.step", "status", "u_mean"],
        ["1", "0.5", "completed", "2.25"],
        ["1", "-1", "failed", ""],
        ["0.5", "0.5", "completed", "1.5625"],
    ]
    finished = tmp_path / "out" / "members" / "00001" / "summary.json"
    written = finished.stat().st_mtime_ns
    assert ecofem.sweep(case, tmp_path / "out", resume=True)[0]["u_mean"] == 2.25
    assert finished.stat().st_mtime_ns == written
    ecofem.sweep(case.replace({"sweep": {"seed": [1]}}), tmp_path / "out", overwrite=True)
    assert [folder.name for folder in (tmp_path / "out" / "members").iterdir()] == ["00001"]


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    layers = [path.parent.name for path in ROOT.glob("*/__init__.py") if path.parent.name != "ecofem"]
    source = tmp_path / "source"
    for name in ("ecofem", *layers):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "-wn", "-o", tmp_path, source], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info" not in name}
        wheel.extractall(tmp_path / "site")
    assert packed == {name if name.startswith("ecofem/") else f"ecofem/{name}" for name in expected}
    script = "import ecofem.cli, ecofem.codegen.native as n; print(n.__file__); ecofem.cli.main()"
    short = ["--set", "mesh.size=50", "--set", "time.end=1", "--set", "output.pictures=false"]
    _, out, _ = launch(
        "run", "lake", *short, program=("-c", script), env={"PYTHONPATH": str(tmp_path / "site")}, cwd=tmp_path
    )
    assert out.startswith(str(tmp_path / "site"))
    assert ecofem.load(tmp_path / "out" / "lake").times[-1] == 1
