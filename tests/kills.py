"""Kills a job at random moments, and resumes it each time."""

import os
import random
import signal
import time
from contextlib import suppress
from pathlib import Path

import ecofem
from support import example, finish, save, start


def busy_case():
    """It spends most of its time writing."""
    output = {"every": 0.5, "checkpoint_every": 0.25, "series_every": 0.125, "pictures": False}
    return example("lake", {"mesh.size": 40, "time": {"scheme": "dbdf2", "step": 0.125, "end": 100}, "output": output})


def wait_for(condition, process, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def stamp(path):
    with suppress(FileNotFoundError):
        return path.stat().st_mtime_ns


def family(process):
    """A launcher puts its ranks in sessions of their own, so they are found through their parents."""
    members = [process.pid]
    for member in members:
        with suppress(OSError):
            for task in Path(f"/proc/{member}/task").iterdir():
                members += map(int, (task / "children").read_text().split())
    return members


def kill_all(process):
    for member in reversed(family(process)):
        with suppress(ProcessLookupError):
            os.kill(member, signal.SIGKILL)


def run_with_kills(case, folder, kills, seed):
    """Returns how many kills struck a job that had not finished."""
    chance, path, struck = random.Random(seed), save(case, folder.with_suffix(".yaml")), 0
    for _ in range(kills):
        before = stamp(folder / "case.yaml")
        job = start("run", path, "-o", folder, "--resume", ranks=chance.choice([1, 1, 2]))
        wait_for(lambda before=before: stamp(folder / "case.yaml") != before, job)
        time.sleep(chance.uniform(0, 0.15))
        kill_all(job)
        status, _, errors = finish(job)
        assert "error:" not in errors, errors
        struck += status != 0
        if (folder / "fields.vtkhdf").exists():
            assert (ecofem.load(folder).times % 0.5 == 0).all()
    status, _, errors = finish(start("run", path, "-o", folder, "--resume"))
    assert status == 0, errors
    return struck
