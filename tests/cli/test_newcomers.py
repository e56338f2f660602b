"""What a new user meets."""

import subprocess
import sys
from pathlib import Path

import pytest

import ecofem
from support import ROOT, call, grid, make, predator_and_prey, read_json, save

CASE = """mesh: {type: point}
parameters:
  r: 1
  K: 100
  m: 0
species:
  u: {reaction: r*u*(1 - u/K) - m, initial: 1}
time: {end: 1}
"""


@pytest.mark.parametrize(
    ("command", "old", "new", "mend"),
    [
        ("run", "K: 100", "K = 100", "line 4: write K: 100"),
        ("run", "K: 100", "K:100", "line 4: write K: 100"),
        ("run --set K=200", "", "", "'parameters.K'"),
        ("run --set u.initial=2", "", "", "'species.u.initial'"),
        ("sweep", "time:", "sweep: {K: [1, 2]}\ntime:", "'parameters.K'"),
        ("sweep", "time:", "sweep: {parameters.K: {from: 0, to: 4, by: 2}}\ntime:", "list in brackets"),
    ],
)
def test_a_message_names_the_mend(command, old, new, mend, tmp_path):
    (tmp_path / "a.yaml").write_text(CASE.replace(old, new))
    status, _, errors = call(*command.split(), tmp_path / "a.yaml", "-o", tmp_path / "out")
    assert (status, mend in errors) == (2, True), errors


def test_check_says_what_each_edge_does_and_where_each_species_starts(tmp_path):
    species = {
        "u": {"diffusion": 1, "initial": "z", "boundary": {"top": {"value": 0}}},
        "v": {"diffusion": {"coefficient": 1, "order": 1.8}, "initial": 2},
    }
    _, out, errors = call("check", save(make(species, grid([2, 2, 2], [4, 3, 1])), tmp_path / "a.yaml"))
    for words in (
        "top (y = 3) kills all",
        "every other edge lets nothing pass",
        "absorbs what jumps",
        "total 24, from 2 to 2",
    ):
        assert words in out
    assert ("v loses all that jumps past an edge" in errors, "step limit" in out) == (True, False)


def test_a_study_and_a_run_of_one_case_live_side_by_side(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = save(predator_and_prey(grid(4)), Path("carp.yaml"))
    for arguments in ("run", "stability", "stability --overwrite"):
        assert call(*arguments.split(), path)[0] == 0
    assert ecofem.load("out/carp").status == read_json("out/carp-stability/summary.json")["status"] == "completed"
    with pytest.raises(ecofem.InputError, match=r"Use overwrite=True .* with `output`"):
        ecofem.run(path)


def test_the_package_imports_in_a_clone_where_it_is_not_installed():
    script = "import sys; sys.path.insert(0, '.'); import ecofem.core.version as one; print(one.__file__)"
    done = subprocess.run(
        [sys.executable, "-S", "-E", "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert Path(done.stdout.strip()).resolve() == ROOT / "core" / "version.py"
