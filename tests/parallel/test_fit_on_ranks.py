"""Fits under a real mpirun, against one rank, and a fit that is killed. Run as a script, it makes the results."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import ecofem
import fits
from support import finish, launch, read_json, save, start


def fit_all(folder, name):
    """Searches on a rank each, searches on all ranks together, and a survey outside the habitat."""
    case = ecofem.Case.from_file(folder / "counts.yaml")
    ecofem.fit(case, folder / name / "apart")
    point = {"mesh": {"type": "point"}, "fit.data.0.place": None, "fit.parameters": {"r": {}}}
    ecofem.fit(case.replace(point), folder / name / "drawn", sample=8)
    ecofem.fit(case.replace(fits.QUICK), folder / name / "together", ranks_per_search=int(name))
    with pytest.raises(ecofem.InputError, match=r"counts.csv, line \d+: .* is outside the habitat"):
        ecofem.fit(case.replace({"mesh.upper": 0.9}), folder / name / "refused")


def numbers(folder):
    found = read_json(folder / "fit.json")
    assert found["converged"]
    rows = [[one[key] for key in ("estimate", "sd", "lower", "upper")] for one in found["parameters"].values()]
    return [*np.ravel(rows), *(one.get("posterior", {"mean": 0})["mean"] for one in found["parameters"].values())]


def saved(folder):
    case, _ = fits.spreading(folder / "counts.csv", 0)
    return save(case.replace({"mesh.cells": 12, "time.tolerance": 1e-5}), folder / "counts.yaml")


@pytest.mark.timeout(800)
@pytest.mark.ranks
@pytest.mark.long
def test_ranks_give_the_same_fit(tmp_path):
    saved(tmp_path)
    fit_all(tmp_path, "1")
    for ranks in ("2", "3"):
        status, _, errors = launch(tmp_path, ranks, program=(__file__,), ranks=int(ranks), timeout=300)
        assert status == 0, errors
        for name, tolerance in (("apart", 1e-9), ("drawn", 1e-9), ("together", 1e-4)):
            np.testing.assert_allclose(numbers(tmp_path / ranks / name), numbers(tmp_path / "1" / name), rtol=tolerance)


@pytest.mark.ranks
@pytest.mark.long
def test_a_killed_fit_goes_on_with_other_ranks(tmp_path):
    command = ("fit", saved(tmp_path), "-o", tmp_path / "out")
    process, stored = start(*command, "--sample", 100_000), tmp_path / "out" / "checkpoints" / "0.json"
    while process.poll() is None and not stored.exists():
        time.sleep(0.1)
    os.killpg(process.pid, signal.SIGKILL)
    finish(process)
    assert read_json(tmp_path / "out" / "summary.json")["status"] == "stopped"
    assert any(json.loads(stored.read_text())[key] for key in ("done", "states"))
    status, _, errors = launch(*command, "--resume", ranks=2)
    assert status == 0, errors
    ecofem.fit(tmp_path / "counts.yaml", tmp_path / "whole")
    np.testing.assert_allclose(numbers(tmp_path / "out"), numbers(tmp_path / "whole"), rtol=1e-3)


if __name__ == "__main__":
    fit_all(Path(sys.argv[1]), sys.argv[2])
