"""Stopping, dying and going on."""

import resource
import signal

from mpi4py import MPI

import pytest

import ecofem
from kills import busy_case, run_with_kills, wait_for
from support import assert_same_results, call, finish, launch, predator_and_prey, read_json, save, start


def small(end=2):
    return predator_and_prey(
        end=end, scheme="dbdf2", step=0.1, output={"every": 0.5, "checkpoint_every": 0.7, "series_every": 0.1}
    )


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return ecofem.run(busy_case(), tmp_path_factory.mktemp("unbroken")).folder


def test_resume_starts_an_empty_folder_and_extends_a_finished_run(tmp_path):
    ecofem.run(small(1), tmp_path / "a", resume=True)
    for _ in range(2):
        ecofem.run(small(), tmp_path / "a", resume=True)
    assert_same_results(tmp_path / "a", ecofem.run(small(), tmp_path / "b").folder, 1e-14)


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGTERM, 2), (signal.SIGINT, 1), (signal.SIGUSR1, 3)]
)
@pytest.mark.ranks
@pytest.mark.long
def test_a_signal_stops_at_a_checkpoint(number, ranks, unbroken, tmp_path):
    folder = tmp_path / "out"
    job = start("run", save(busy_case(), tmp_path / "a.yaml"), "-o", folder, ranks=ranks)
    wait_for((folder / "checkpoint.ecofem").exists, job)
    job.send_signal(number)
    status, _, errors = finish(job)
    stopped = ecofem.load(folder)
    # Open MPI's launcher answers SIGTERM by killing the ranks at once. That loses only the steps since a checkpoint.
    if (number, ranks, MPI.get_vendor()[0]) != (signal.SIGTERM, 2, "Open MPI"):
        assert (status, stopped.summary["status"], errors.count("--resume")) == (75, "stopped", 1)
        assert stopped.times[-1] == stopped.summary["time"] < 100
    assert_same_results(ecofem.run(busy_case(), folder, resume=True).folder, unbroken, 1e-9)


def test_walltime_and_checkpoints_by_the_clock(tmp_path, monkeypatch):
    assert call("run", save(small(), tmp_path / "a.yaml"), "-o", tmp_path / "a", "--walltime", "0.0001s")[0] == 75
    assert 0 < read_json(tmp_path / "a" / "summary.json")["time"] < 2
    monkeypatch.setattr("ecofem.studies.run.CHECKPOINT_SECONDS", 0)
    ecofem.run(small().replace({"output.checkpoint_every": None}), tmp_path / "b")
    assert (tmp_path / "b" / "checkpoint-previous.ecofem").exists()


@pytest.mark.ranks
@pytest.mark.long
def test_kills_lose_nothing(unbroken, tmp_path):
    assert run_with_kills(busy_case(), tmp_path / "out", kills=4, seed=1) >= 3
    assert_same_results(tmp_path / "out", unbroken, 1e-9)


@pytest.mark.parametrize("room", [3000, 60_000])
def test_a_write_that_fails_loses_nothing(room, tmp_path):
    """A limit on the size of files stands in for a full disk: at the first frame, or in the middle of a row."""
    case = small(8).replace({"output.series_every": 0.01, "output.every": 4})
    whole = ecofem.run(case, tmp_path / "whole").folder
    limit = f"resource.setrlimit({resource.RLIMIT_FSIZE}, ({room}, {room}))"
    program = ("-c", f"import resource, ecofem.cli, ecofem.studies.run; {limit}; exit(ecofem.cli.main())")
    status, _, errors = launch("run", save(case, tmp_path / "a.yaml"), "-o", tmp_path / "out", program=program)
    assert (status, errors.count("error:"), "Traceback" in errors) == (1, 1, False), errors
    assert str(tmp_path / "out" / ("fields.vtkhdf" if room == 3000 else "series.csv")) in errors
    assert_same_results(ecofem.run(case, tmp_path / "out", resume=True).folder, whole, 1e-14)


def test_two_jobs_cannot_write_to_one_folder(tmp_path):
    long = busy_case().replace({"time.end": 1e4})
    job = start("run", save(long, tmp_path / "a.yaml"), "-o", tmp_path / "out")
    wait_for((tmp_path / "out" / "checkpoint.ecofem").exists, job)
    outcomes = [call("run", tmp_path / "a.yaml", "-o", tmp_path / "out", flag) for flag in ("--resume", "--overwrite")]
    job.terminate()
    assert finish(job)[0] == 75
    assert all(status == 2 and "another job" in message for status, _, message in outcomes), outcomes


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[:-9], lambda b: b"", lambda b: b[:-3] + b"\1" + b[-2:], lambda b: b.replace(b"steps", b"stops")],
)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(damage, tmp_path):
    ecofem.run(small(1), tmp_path / "a")
    latest = tmp_path / "a" / "checkpoint.ecofem"
    latest.write_bytes(damage(latest.read_bytes()))
    assert "damaged" in ecofem.run(small(), tmp_path / "a", resume=True).summary["warnings"][0]
    assert_same_results(tmp_path / "a", ecofem.run(small(), tmp_path / "b").folder, 1e-14)


def test_a_changed_case_and_a_newer_format_are_refused(tmp_path):
    ecofem.run(small(1), tmp_path)
    changed = small().replace({"time.scheme": "dbe", "mesh.cells": 5, "species.v.diffusion": 1})
    with pytest.raises(
        ecofem.InputError, match=r"(?s)mesh.cells: was \[12\], is \[5\].*v.diffusion.*time.scheme: was dbdf2, is dbe"
    ):
        ecofem.run(changed, tmp_path, resume=True)
    with pytest.raises(ecofem.InputError, match="already reached"):
        ecofem.run(small(0.5), tmp_path, resume=True)
    latest = tmp_path / "checkpoint.ecofem"
    latest.write_bytes(latest.read_bytes().replace(b"format 1", b"format 7"))
    with pytest.raises(ecofem.InputError, match="checkpoint format 7"):
        ecofem.run(small(), tmp_path, resume=True)
    assert ecofem.load(tmp_path).summary["status"] == "completed"
