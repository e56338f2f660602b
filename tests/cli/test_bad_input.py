"""Bad input gives status 2 and one message that names the cause, and a failed computation gives status 1."""

import codecs
import json
import os
import re

import numpy as np
import pytest

import ecofem
from support import call, final, launch

CASE = """\
title: Café – pond
mesh: {type: rectangle, upper: [4, 2], cells: [4, 2]}
parameters:
  alpha: 0.4
species:
  u:
    diffusion: 1
    reaction: u*(1 - u) - u*v/(u + alpha)
    initial: 0.5 + x/10
  v:
    reaction: v*(u - 0.5)
    initial: 0.1
time:
  scheme: imex
  step: 1/24
  end: 1
output: {pictures: false}
"""


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pond.yaml").write_text(CASE, encoding="utf-8")


def refused(tmp_path, *arguments):
    status, out, message = call(*arguments)
    assert (status, out) == (2, "")
    assert message.count("error:") == 1
    assert "Traceback" not in message
    assert not (tmp_path / "out").exists()
    return message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("    diffusion", "    difusion", r"line 7: species.u.difusion: unknown key.*Did you mean 'diffusion'"),
        ("  end: 1", "  end: 1\n  step: 1", r"line 17: time.step: repeated key; it first stands on line 15"),
        ("u + alpha", "u + alpah", r"line 8: species.u.reaction: unknown name 'alpah'.*Did you mean 'alpha'"),
        ("1/24", "-1/24", r"line 15: time.step: must be positive"),
        ("diffusion: 1", "diffusion: -1", r"line 7: species.u.diffusion: must not be negative"),
        ("diffusion: 1", "diffusion: 3 - x", r"line 7: .*must not be negative, but is -0\.\d+ at \(3\.\d+, "),
        ("diffusion: 1", "diffusion: 0.5 - t", r"line 7: .*must not be negative.*t = 0.51"),
        ("0.5 + x/10", "1/(x - 2)", r"line 9: species.u.initial: is not finite \(inf\) at \(2, 0\)"),
        ("    initial: 0.1\n", "", r"line 10: species.v: the key 'initial' is missing"),
        (
            "0.1\n",
            "0.1\n    boundary: {shore: {value: 0}}\n",
            r"line 13: .*unknown boundary 'shore'.*left, right, bottom, top, all",
        ),
        ("0.1\n", "0.1\n    source: u\n", r"line 13: species.v.source: .*cannot depend on a species"),
        ("0.1\n", "0.1\n    velocity: [1]\n", r"line 13: species.v.velocity: needs 2 component"),
        ("imex", "hirota", r"line 14: time.scheme: hirota does not fit.*These fit: .*imsp2"),
        ("imex", "imxe", r"line 14: .*Did you mean 'imex'"),
        ("  step: 1/24\n", "", r"line 13: time: the key 'step' is missing"),
        ("cells: [4, 2]", "cells: [1e6, 1e6]", r"line 2: mesh: .*1e\+12 nodes; the limit is"),
        ("cells: [4, 2]", "cells: [4, 2], refine: 1e6", r"line 2: mesh: .*the limit is"),
        ("cells: [4, 2]", "cells: [4.5, 2]", r"line 2: mesh.cells.0: must be a whole number"),
        ("alpha: 0.4", "alpha: 2*b\n  b: alpha", r"parameters.*circle"),
        ("alpha: 0.4", "alpha: 10^10^10", r"line 4: parameters.alpha: .*limit of 1000"),
        ("alpha: 0.4", "alpha: .nan", r"line 4: parameters.alpha: .*not finite"),
        ("alpha: 0.4", "alpha: !!python/object/apply:os.getcwd ''", r"line 4: .*not allowed"),
        ("alpha: 0.4", "alpha: {table: none.csv}", r"line 4: parameters.alpha: .*none.csv: no such file"),
        ("{pictures: false}", "{every: 0,5}", r"line 17: .*write decimals with a point"),
        ("{pictures: false}", "{every: 1e-9}", r"line 17: output.every: .*the limit is 100,000"),
        ("  end: 1", "\tend: 1", r"line 16: not valid YAML"),
        ("title", "version: 2\ntitle", r"line 1: version: .*not 2"),
    ],
)
def test_errors_name_file_line_key_and_cause(old, new, expected, tmp_path):
    (tmp_path / "pond.yaml").write_text(CASE.replace(old, new), encoding="utf-8")
    for command in ("run", "check"):
        assert re.search(rf"^error: pond.yaml, (line \d+: )?{expected}", refused(tmp_path, command, "pond.yaml"))


STUDY = "convergence={vary: step, values: %s, reference: %s}"
CONTROL = ["species.v.reaction=-E*v", "time.scheme=lawson-euler"]


@pytest.mark.parametrize(
    ("command", "settings", "expected"),
    [
        ("run", ["time.stpe=1"], "Did you mean 'step'"),
        ("run", ["parameters.alpah=1"], "Did you mean 'alpha'"),
        ("run", ["time.step"], "KEY=VALUE"),
        ("run", ["time.step=1e-30"], "the limit is 1e+10"),
        ("run", ["time.tolerance=0"], "must be positive"),
        ("run", ["time.tolerance=1e-17"], "round-off"),
        (
            "run",
            ["time.scheme=explicit-euler", "time.step=0.3"],
            "stability limit of explicit-euler on this mesh, which is 0.25",
        ),
        ("run", ["time.scheme=adr-euler", "species.v.velocity=[50, 0]"], "stability limit of adr-euler"),
        ("run", ["time.scheme=expp", "space.mass=consistent"], "needs lumped mass"),
        ("run", ["time.scheme=dbe", "species.v.reaction=u - v"], "that of v is not"),
        ("run", ["time.options.first=transport"], "unknown option of imex"),
        ("run", ["solver.petsc.ksp_type=nonsense"], "nonsense"),
        ("run", ["mesh={type: lake, size: 1e-3}"], "the limit is"),
        ("run", ["species.u.diffusion={coefficient: 1, order: 1}"], "(1, 2] for riesz"),
        ("run", ["species.u.diffusion={coefficient: 1, order: 2.1, operator: spectral}"], "(0, 2] for spectral"),
        (
            "run",
            ["species.u.diffusion={coefficient: 1, order: 1.5}", "mesh={type: lake, size: 90}"],
            "operator: spectral",
        ),
        ("run", ["species.u.diffusion={coefficient: 9, order: 1.5}", "time.scheme=explicit-euler"], "stability limit"),
        ("converge", [], "needs this section"),
        ("converge", [STUDY % ("[0.1]", "{step: 0.01}")], "at least two levels"),
        ("converge", [STUDY % ("[0.1, 0.2]", "{step: 0.01}")], "do not refine"),
        ("converge", [STUDY % ("[0.2, 0.1]", "{step: 0.1}")], "no finer than the levels"),
        ("converge", [STUDY % ("[0.2, 0.1]", "exact")], "no exact solution for u, v"),
        ("converge", ["convergence={vary: size, values: [2, 1]}"], "has no size"),
        ("stability", ["stability={parameter: alpah, range: [0, 1]}"], "Did you mean 'alpha'"),
        ("control", ["control={effort: E, bounds: [0, 1], running_cost: u}"], "no reaction uses the effort"),
        ("control", [*CONTROL, "control={effort: E, bounds: [1, x], running_cost: u}"], "wrong order"),
        ("control", [*CONTROL, "control={effort: E, bounds: [0, 1], running_cost: w}"], "unknown name 'w'"),
        ("control", [CONTROL[0], "control={effort: E, bounds: [0, 1], running_cost: u}"], "lawson-euler"),
        ("sweep", ["sweep={parameters.alpah: [1, 2]}"], "Did you mean 'alpha'"),
        ("sweep", ["sweep={time.stpe: [1, 2]}"], "Did you mean 'step'"),
        ("sweep", ["sweep={seed: %s, time.end: %s}" % ((list(range(1, 401)),) * 2)], "160,000 members; the limit is"),
    ],
)
def test_refused_settings(command, settings, expected, tmp_path):
    assert expected in refused(tmp_path, command, "pond.yaml", *(part for one in settings for part in ("--set", one)))


def test_a_missing_case_and_a_misspelt_command(tmp_path):
    assert "Did you mean 'lake'" in refused(tmp_path, "run", "laek")
    assert "no such file" in refused(tmp_path, "run", "lake.yml")
    assert "Did you mean 'run'" in refused(tmp_path, "rnu", "lake")


def test_aliases_that_multiply_are_refused(tmp_path):
    lines = ["a0: &a0 [1, 1]", *(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(12))]
    (tmp_path / "pond.yaml").write_text("\n".join(lines))
    assert "limit of 50,000 values" in refused(tmp_path, "run", "pond.yaml")


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CASE.encode(),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.replace("\n", " \r\n\r\n").encode("cp1252"),
        CASE.replace("imex", "IMEX").replace("rectangle", "Rectangle").replace("0.4", "0,4").encode(),
        CASE.replace("u*(1 - u) - u*v", "u\u00a0−\u00a0u² − u·v").encode(),
    ],
    ids=["mark", "utf-16", "windows", "typed", "pasted"],
)
def test_a_case_as_people_save_it(saved, tmp_path):
    clean = ecofem.Case.from_file("pond.yaml")
    (tmp_path / "pond.yaml").write_bytes(saved)
    case = ecofem.Case.from_file("pond.yaml")
    assert case.spec.title == "Café – pond"
    np.testing.assert_allclose(final(case), final(clean), rtol=1e-12)


def test_results_are_never_replaced_unasked(tmp_path):
    folder = tmp_path / "out" / "pond"
    assert call("run", "pond.yaml")[0] == 0
    (folder / "notes.txt").write_text("mine")
    before = (folder / "summary.json").read_text()
    assert "already holds results" in call("run", "pond.yaml")[2]
    assert call("run", "pond.yaml", "--overwrite", "--set", "species.u.initial=1/x")[0] == 2
    assert (folder / "summary.json").read_text() == before
    assert call("stability", "pond.yaml", "--overwrite")[0] == 0
    assert sorted(path.name for path in folder.glob("[!.]*")) == [
        "case.yaml",
        "notes.txt",
        "stability.json",
        "summary.json",
    ]


def test_a_users_file_with_the_name_of_a_result_is_left_alone(tmp_path):
    (tmp_path / "case.yaml").write_text(CASE, encoding="utf-8")
    status, _, message = call("run", "case.yaml", "-o", ".", "--overwrite")
    assert (status, (tmp_path / "case.yaml").read_text(encoding="utf-8")) == (2, CASE)
    assert "did not write" in message


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (["species.v.reaction=99*v^2"], r"v blew up.* at t = 0\.\d+.*smaller time.step"),
        (["species.u.reaction=9*u^2", "time.scheme=imsp2"], r"for u, in the step from t = 0\.\d+, Newton's .*smaller"),
        (["solver.petsc={ksp_max_it: 1, pc_type: none}"], r"for u, .* t = 0, .*DIVERGED_(ITS|MAX_IT)"),
    ],
)
def test_a_failed_computation_names_species_and_time_and_stays_readable(settings, expected, tmp_path):
    status, _, message = call("run", "pond.yaml", *(part for one in settings for part in ("--set", one)))
    result = ecofem.load(tmp_path / "out" / "pond")
    assert (status, result.summary["status"]) == (1, "failed")
    assert re.search(expected, message)
    assert result.times[-1] == result.series["t"][-1] == result.summary["time"] < 1
    assert np.isfinite(result.field("v")).all()


def test_negative_densities_warn_and_are_not_clipped(tmp_path):
    status, _, message = call(
        "run", "pond.yaml", "--quiet", "--set", "species.v.reaction=-36*v", "--set", "time.end=1/24"
    )
    assert (status, "warning: v turned negative" in message) == (0, True)
    assert ecofem.load(tmp_path / "out" / "pond").field("v") == pytest.approx(-0.05)


def test_help_and_schema_errors_need_no_dolfinx_and_a_run_says_how_to_get_it():
    program = ("-c", "import sys; sys.modules['dolfinx'] = None; from ecofem.cli import main; sys.exit(main())")
    assert launch("--help", program=program)[0] == 0
    assert launch("run", "pond.yaml", "--set", "time.stpe=1", program=program)[0] == 2
    status, _, message = launch("run", "pond.yaml", program=program)
    assert (status, "[binary]" in message, "Traceback" in message) == (1, True, False)


def test_a_case_that_a_script_wrote_as_json_or_named_in_latin_1_runs(tmp_path):
    data = ecofem.Case.from_file("pond.yaml").to_dict() | {"title": "Frogs 🐸"}
    path = tmp_path / os.fsdecode("étang.yaml".encode("latin-1"))
    path.write_text(json.dumps(data))
    assert call("run", path)[0] == 0
    assert ecofem.Case.from_file(tmp_path / "out" / "étang" / "case.yaml").spec.title == "Frogs 🐸"


@pytest.mark.timeout(30)
@pytest.mark.parametrize("run", [" ", "\t", " \t", "#", "-", "\\", "'"])
def test_a_long_run_of_one_character_takes_no_time(run, tmp_path):
    (tmp_path / "pond.yaml").write_text(f"{CASE}# a{run * (200_000 // len(run))}b\n", encoding="utf-8")
    assert ecofem.Case.from_file("pond.yaml").model.names == ["u", "v"]


def test_a_table_with_countless_periods_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("t,alpha\n0,1\n1e-9,1\n")
    assert "1e+09 periods" in refused(
        tmp_path, "run", "pond.yaml", "--set", "parameters.alpha={table: a.csv, repeat: true}"
    )


@pytest.mark.parametrize("number", ["1e-320", "1e308"])
@pytest.mark.parametrize(
    "key",
    [
        *(
            "time.step",
            "time.end",
            "time.tolerance",
            "solver.tolerance",
            "mesh.upper",
            "mesh.cells",
            "mesh.refine",
            "seed",
        ),
        *("output.every", "output.series_every", "output.checkpoint_every", "species.u.diffusion", "species.u.initial"),
    ],
)
def test_an_extreme_number_is_no_surprise(key, number):
    status, _, message = call("run", "pond.yaml", "--set", f"{key}={number}", "--walltime", "5s")
    assert (status in (0, 1, 2), "unexpected" in message) == (True, False), message


def test_rows_past_petscs_indices_are_refused():
    from ecofem.meshes.limits import Budget

    cluster = Budget(memory=1e15, ranks=4096, species=2)
    cluster.require(0.9e9, 2, serial=False)
    with pytest.raises(ecofem.InputError, match="32 bits"):
        cluster.require(1.5e9, 2, serial=False)
