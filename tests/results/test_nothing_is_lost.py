"""No command deletes or mixes results, inputs or the user's own files."""

import csv
import shutil

import pytest

import ecofem
from kills import busy_case, wait_for
from support import call, finish, grid, make, read_json, start
from support import save as save_case

SEASONS = {"dry.csv": "t,food\n0,1\n9,1\n", "wet.csv": "t,food\n0,2\n9,2\n"}
SCRIPT = 'Include "length.txt";\nPoint(1) = {0,0,0}; Point(2) = {L,0,0}; Line(1) = {1,2}; Transfinite Curve{1} = 9;\n'


def growth(**more):
    return make({"u": {"reaction": "u*(food - u)", "initial": 0.5}}, scheme="imex", step=0.25, **more)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(cause, folder, *arguments):
    before = contents(folder)
    status, _, message = call(*arguments, "-o", folder)
    assert (status, cause in message) == (2, True), message
    assert contents(folder) == before


@pytest.fixture
def swept(tmp_path):
    """The case of a sweep over two tables, which has run into `out`."""
    for name, text in SEASONS.items():
        (tmp_path / name).write_text(text)
    case = growth(parameters={"food": {"table": "dry.csv"}}, sweep={"parameters.food.table": list(SEASONS)})
    path = save_case(case, tmp_path / "a.yaml")
    assert call("sweep", path, "-o", tmp_path / "out")[0] == 0
    return path


def test_one_study_does_not_resume_another(swept, tmp_path):
    assert_refused("holds the results of a sweep", tmp_path / "out", "run", swept, "--resume")
    (tmp_path / "out" / "summary.json").unlink()
    assert_refused("holds the results of a sweep", tmp_path / "out", "run", swept, "--resume")
    assert call("run", swept, "-o", tmp_path / "run")[0] == 0
    assert_refused("holds the results of a run", tmp_path / "run", "sweep", swept, "--resume")
    levels = "convergence={vary: step, values: [0.5, 0.25, 0.125]}"
    assert call("converge", swept, "-o", tmp_path / "levels", "--set", levels)[0] == 0
    assert_refused("holds the results of a converge", tmp_path / "levels", "run", swept, "--resume")


@pytest.mark.parametrize(
    ("lost", "cause"),
    [("checkpoint*", "checkpoints are gone"), ("case.yaml", "case.yaml is missing"), ("series.csv", "lost rows")],
)
def test_a_run_that_has_lost_files_is_not_started_again(lost, cause, tmp_path):
    path = save_case(growth(parameters={"food": 1}), tmp_path / "a.yaml")
    for file in ecofem.run(path, tmp_path / "out").folder.glob(lost):
        file.unlink()
    assert_refused(cause, tmp_path / "out", "run", path, "--resume")


def test_an_input_is_not_replaced_by_a_result(tmp_path):
    first = make({"u": {"initial": "1 + x"}}, grid(4))
    fields = ecofem.run(first, tmp_path / "out").folder / "fields.vtkhdf"
    second = growth(mesh=grid(4), parameters={"food": {"field": str(fields), "name": "u"}})
    path = save_case(second, tmp_path / "a.yaml")
    assert_refused("its own results would replace", tmp_path / "out", "run", path, "--overwrite")


@pytest.mark.parametrize("include", ['"length.txt"', 'StrCat("len", "gth.txt")'], ids=["named", "computed"])
@pytest.mark.parametrize("study", ["run", "sweep"])
@pytest.mark.long
def test_a_resume_sees_what_a_script_includes(include, study, tmp_path):
    (tmp_path / "line.geo").write_text(SCRIPT.replace('"length.txt"', include))
    (tmp_path / "length.txt").write_text("L = 2;\n")
    mesh = {"type": "file", "path": str(tmp_path / "line.geo")}
    path = save_case(growth(mesh=mesh, parameters={"food": 1}, sweep={"seed": [1]}), tmp_path / "a.yaml")
    assert call(study, path, "-o", tmp_path / "out")[0] == 0
    (tmp_path / "length.txt").write_text("L = 20;\n")
    assert_refused("has changed", tmp_path / "out", study, path, "--resume")


def test_a_resumed_sweep_sees_a_changed_table(swept, tmp_path):
    assert call("sweep", swept, "-o", tmp_path / "out", "--resume")[0] == 0
    (tmp_path / "wet.csv").write_text(SEASONS["wet.csv"].replace("2", "3"))
    assert_refused("parameters.food.table: was a file", tmp_path / "out", "sweep", swept, "--resume")


def test_a_sweeps_folder_runs_again_by_itself(swept, tmp_path):
    def means(folder):
        return [read_json(one)["species"]["u"]["mean"] for one in sorted(folder.glob("members/*/summary.json"))]

    for name in SEASONS:
        (tmp_path / name).unlink()
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert call("sweep", moved / "case.yaml", "-o", tmp_path / "again")[0] == 0
    assert call("sweep", moved / "case.yaml", "-o", moved, "--resume")[0] == 0
    assert means(tmp_path / "again") == means(moved)
    assert len(set(means(moved))) == 2


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_job_writes_only_to_the_folder_that_it_locked(ranks, tmp_path):
    folder = tmp_path / "out"
    path = save_case(busy_case().replace({"time.end": 1e4}), tmp_path / "a.yaml")
    job = start("run", path, "-o", folder, ranks=ranks)
    wait_for((folder / "checkpoint.ecofem").exists, job)
    folder.rename(tmp_path / "deleted")
    shutil.rmtree(tmp_path / "deleted")
    second = contents(ecofem.run(growth(parameters={"food": 1}), folder).folder)
    status, _, errors = finish(job)
    assert (status, errors.count("was deleted or moved")) == (1, 1), errors
    assert contents(folder) == second


@pytest.mark.parametrize("name", ["food\nnotes.txt", "food\rnotes.txt", "food\u2028notes.txt", '"notes.txt"'])
def test_only_what_ecofem_wrote_is_deleted(name, tmp_path):
    (tmp_path / name).write_text(SEASONS["dry.csv"])
    case = growth(parameters={"food": {"table": str(tmp_path / name)}})
    (ecofem.run(case, tmp_path / "out").folder / "notes.txt").write_text("mine")
    ecofem.run(case, tmp_path / "out", overwrite=True)
    ecofem.run(growth(parameters={"food": 1}), tmp_path / "out", overwrite=True)
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "out" / "inputs").exists()


def test_swept_text_stays_in_its_cell(tmp_path):
    titles = ["a\rb", "c\nd", 'e,"f"']
    ecofem.sweep(growth(parameters={"food": 1}, sweep={"title": titles}), tmp_path)
    with (tmp_path / "sweep.csv").open(newline="") as table:
        assert [row[0] for row in csv.reader(table)] == ["title", *titles]
