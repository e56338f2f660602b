"""scripts/slurm-job.sh, with stand-ins for the launchers and for Slurm."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "slurm-job.sh"

RECORD = """#!/usr/bin/env bash
(IFS='|'; echo "${0##*/}|$*") >>calls
"""
# With HOLD it runs until USR1, and then takes a while over its checkpoint, as the ranks do.
LAUNCHER = """
if [ -n "${HOLD:-}" ]; then
    trap 'stop=yes' USR1
    touch running
    until [ -n "${stop:-}" ]; do sleep 0.02; done
    touch stopping
    sleep 0.3
    echo checkpoint >>calls
fi
exit "$STATUS"
"""
LAUNCH = "mpirun|-n|4|ecofem|run|lake|--resume"
REQUEUE = "scontrol|requeue|17"


class Job:
    def __init__(self, folder):
        self.folder, self.process = folder, None
        for name, body in {"mpirun": LAUNCHER, "srun": LAUNCHER, "scontrol": 'exit "${REFUSE:-0}"\n'}.items():
            (folder / name).write_text(RECORD + body)
            (folder / name).chmod(0o755)
        (folder / "calls").touch()

    def start(self, arguments=("run", "lake"), **variables):
        slurm = {"PATH": f"{self.folder}:{os.environ['PATH']}", "SLURM_JOB_ID": "17", "SLURM_NTASKS": "4"}
        self.process = subprocess.Popen(
            [SCRIPT, *arguments],
            cwd=self.folder,
            env=slurm | {name: str(value) for name, value in variables.items()},
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        return self

    def send(self, number, once):
        deadline = time.monotonic() + 20
        while not (self.folder / once).exists():
            assert time.monotonic() < deadline, f"the launcher was never {once}"
            time.sleep(0.01)
        self.process.send_signal(number)

    def finish(self):
        """The status, and the calls that had been made when the script ended."""
        status = self.process.wait(20)
        return status, (self.folder / "calls").read_text().splitlines()

    def errors(self):
        return self.process.stderr.read()


@pytest.fixture
def job(tmp_path):
    job = Job(tmp_path)
    yield job
    with job.process, suppress(ProcessLookupError):
        os.killpg(job.process.pid, signal.SIGKILL)


@pytest.mark.parametrize("status", [0, 1, 2, 137])
def test_a_finished_or_failed_run_keeps_its_status_and_is_not_requeued(job, status):
    assert job.start(STATUS=status).finish() == (status, [LAUNCH])


@pytest.mark.parametrize("restart", [{}, {"SLURM_RESTART_COUNT": 3}], ids=["first start", "restart"])
def test_a_stopped_run_is_requeued(job, restart):
    assert job.start(STATUS=75, **restart).finish() == (0, [LAUNCH, REQUEUE])


def test_the_launcher_can_be_chosen_and_arguments_stay_whole(job):
    job.start(["run", "my lake.yaml", "--set", "title=*"], STATUS=0, ECOFEM_LAUNCHER="srun --mpi=pmi2")
    assert job.finish() == (0, ["srun|--mpi=pmi2|ecofem|run|my lake.yaml|--set|title=*|--resume"])


@pytest.mark.parametrize("again", [False, True])
def test_the_warning_reaches_the_launcher_and_the_checkpoint_precedes_the_requeue(job, again):
    job.start(STATUS=75, HOLD=1).send(signal.SIGUSR1, once="running")
    if again:
        job.send(signal.SIGUSR1, once="stopping")
    assert job.finish() == (0, [LAUNCH, "checkpoint", REQUEUE])


def test_a_run_that_finishes_after_the_warning_is_not_requeued(job):
    job.start(STATUS=0, HOLD=1).send(signal.SIGUSR1, once="running")
    assert job.finish() == (0, [LAUNCH, "checkpoint"])


def test_a_cancelled_job_waits_for_its_checkpoint_and_does_not_come_back(job):
    job.start(STATUS=75, HOLD=1).send(signal.SIGTERM, once="running")
    assert job.finish() == (75, [LAUNCH, "checkpoint"])


@pytest.mark.parametrize(("restarts", "outcome"), [(1, (0, [LAUNCH, REQUEUE])), (2, (75, [LAUNCH]))])
def test_restarts_are_limited(job, restarts, outcome):
    assert job.start(STATUS=75, SLURM_RESTART_COUNT=restarts, ECOFEM_MAX_RESTARTS=2).finish() == outcome


def test_a_refused_requeue_is_reported(job):
    assert job.start(STATUS=75, REFUSE=1).finish() == (75, [LAUNCH, REQUEUE])
    assert "Submit it again" in job.errors()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"arguments": []}, "usage: sbatch"),
        ({"SLURM_JOB_ID": ""}, "usage: sbatch"),
        ({"ECOFEM_MAX_RESTARTS": "many"}, "not a whole number"),
    ],
)
def test_bad_input_starts_nothing(job, wrong, message):
    assert job.start(STATUS=0, **wrong).finish() == (2, [])
    assert message in job.errors()


def test_the_nodes_and_the_tasks_on_each_decide_the_ranks(job):
    """To sbatch, an --ntasks in the script would win over both."""
    assert "#SBATCH --ntasks" not in SCRIPT.read_text()
    assert job.start(STATUS=0, SLURM_NTASKS=128, SLURM_JOB_NUM_NODES=2).finish() == (0, [LAUNCH.replace("4", "128")])
