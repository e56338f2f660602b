"""A case from a stranger runs no code, and writes no file outside its results."""

import signal
import subprocess
import sys

import pytest

import ecofem
from ecofem.meshes.readers import confinement
from support import call, final, launch, make, predator_and_prey
from support import save as save_case

SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; Mesh.MeshSizeMax = 0.5;\n'


@pytest.fixture
def notes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    return tmp_path / "notes.txt"


def with_options(options):
    return predator_and_prey(scheme="implicit-euler", step=0.5, solver={"petsc": options})


def on_script(script, folder):
    (folder / "a.geo").write_text(script)
    case = make({"u": {"diffusion": 1, "initial": 1}}, {"type": "file", "path": str(folder / "a.geo")})
    return save_case(case, folder / "a.yaml")


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_view": ":notes.txt"},
        {"-KSP_VIEW": "ascii:notes.txt"},
        {"snes_monitor": "binary:notes.txt"},
        {"snes_linesearch_monitor": "notes.txt"},
        {"ksp_view_mat": "binary"},
        {"sub_ksp_converged_reason": ":notes.txt:ascii_info:append"},
        {"pc_type": "python", "pc_python_type": "extra.py:X"},
        {"snes_type": "PYTHON"},
        {"pc_type": "lu -ksp_view :notes.txt"},
        {"options_file": "notes.txt"},
        {"mat_mumps_ooc_tmpdir": "."},
    ],
    ids=str,
)
def test_a_solver_option_that_acts_is_refused(options, command, notes):
    status, _, message = call(command, save_case(with_options(options), notes.with_name("a.yaml")))
    assert (status, "solver.petsc" in message, "--trust" in message, "PETSC_OPTIONS" in message) == (2, *[True] * 3)
    assert ({path.name for path in notes.parent.iterdir()}, notes.read_text()) == ({"a.yaml", "notes.txt"}, "mine")


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres", "pc_type": "bjacobi", "sub_pc_type": "ilu", "sub_pc_factor_levels": 1, "ksp_rtol": 1e-12},
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50},
        {"ksp_type": "gmres", "pc_type": "gamg", "pc_gamg_threshold": "0.01,0.02", "mg_levels_ksp_type": "richardson"},
        {"snes_linesearch_type": "bt", "snes_monitor": None, "ksp_converged_reason": True, "ksp_view": "::ascii_info"},
    ],
    ids=str,
)
def test_ordinary_options_work(options, notes):
    assert final(with_options(options)) == pytest.approx(final(with_options({})), rel=1e-7)
    assert list(notes.parent.iterdir()) == [notes]


@pytest.mark.parametrize("word", ["flag", "variable", "PETSC_OPTIONS"])
def test_whoever_starts_the_run_can_allow_an_option(word, notes):
    env = {"variable": {"ECOFEM_TRUST": "1"}, "PETSC_OPTIONS": {"PETSC_OPTIONS": "-ksp_view :notes.txt"}}.get(word)
    path = save_case(with_options({"ksp_view": ":notes.txt"}), notes.with_name("a.yaml"))
    status, _, errors = launch("run", path, *["--trust"] * (word == "flag"), env=env)
    assert (status, "KSP Object" in notes.read_text()) == (0, True), errors


@pytest.mark.parametrize(
    "line",
    [
        'SystemCall "echo lost > NOTES";',
        'NonBlockingSystemCall "echo lost > NOTES";',
        'System/* a comment */"echo lost > NOTES";',
        'Printf("lost") > "NOTES";',
        'Printf("lost") >> StrCat("NOTES", "");',
        'Mesh 2; Save "NOTES.msh";',
        'CreateDir "NOTES.d";',
    ],
)
@pytest.mark.parametrize("hidden", [False, True], ids=["plain", "in a file whose name is computed"])
def test_a_script_that_acts_is_refused(line, hidden, notes):
    line = line.replace("NOTES", str(notes)) + "\n"
    notes.with_name("more.txt").write_text(line)
    path = on_script(SQUARE + ('Include StrCat("mo", "re.txt");\n' if hidden else line), notes.parent)
    before = set(notes.parent.iterdir())
    status, _, message = call("check", path)
    assert (set(notes.parent.iterdir()), notes.read_text()) == (before, "mine")
    if not (hidden and "CreateDir" in line):  # gmsh does not notice that this fails
        assert (status, "--trust" in message) == (2, True), message
    assert hidden or "a.geo, line 2" in message


def test_ordinary_geometry_works(notes):
    notes.with_name("sizes.geo").write_text("System = 3; Save = 2; // SystemCall 'ls';\n")
    words = 'Printf("Save %g > SystemCall", Save); If (System > 2) Physical Surface("Print it") = {1}; EndIf\n'
    path = on_script(f'Include "sizes.geo";\n{SQUARE}{words}Mesh 2;\n', notes.parent)
    assert ecofem.run(path).summary["measure"] == pytest.approx(2)


def test_whoever_starts_the_run_can_allow_a_script(notes):
    path = on_script(f'{SQUARE}Printf("written") > "{notes}";\n', notes.parent)
    assert call("check", path, "--trust")[0] == 0
    assert notes.read_text() == "written\n"
    assert call("check", path)[0] == 2


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.long
def test_ranks_refuse_together(ranks, notes):
    option = save_case(with_options({"ksp_view": ":notes.txt"}), notes.with_name("b.yaml"))
    path = option if ranks == 2 else on_script(f'{SQUARE}SystemCall "echo lost > {notes}";\n', notes.parent)
    status, _, errors = launch("run", path, ranks=ranks)
    assert (status, len(errors.splitlines()), notes.read_text()) == (2, 1, "mine"), errors


@pytest.mark.parametrize(
    ("deed", "status"),
    [
        ("open('notes.txt').read()", 0),
        ("open('notes.txt', 'a')", 1),
        ("os.rename('notes.txt', 'other')", 1),
        ("os.truncate('notes.txt', 0)", 1),
        ("os.unlink('notes.txt')", 1),
        ("os.system('echo lost > notes.txt')", -signal.SIGSYS),
    ],
)
def test_a_confined_process_only_reads(deed, status, notes):
    script = (
        f"import os, runpy; assert runpy.run_path({confinement.__file__!r})['confine'](); print(1, flush=True); {deed}"
    )
    done = subprocess.run([sys.executable, "-S", "-c", script], capture_output=True, text=True, check=False)
    assert (done.stdout, done.returncode, notes.read_text()) == ("1\n", status, "mine")
