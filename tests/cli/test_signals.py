"""A launcher passes the warning of a time limit to a rank's children too: gmsh, the compiler and the drawing."""

import os
import shlex
import signal
from pathlib import Path

import pytest

import ecofem
from ecofem.codegen.compiler import compiler
from kills import family, wait_for
from support import finish, grid, make, save, start

pytestmark = pytest.mark.ranks
DECAY = {"u": {"diffusion": 1, "reaction": "-u", "initial": "x"}}


def signal_during(child, job):
    def running():
        for process in family(job):
            try:
                if child in Path(f"/proc/{process}/cmdline").read_text():
                    return True
            except OSError:
                continue

    wait_for(running, job)
    assert job.poll() is None
    os.kill(job.pid, signal.SIGUSR1)
    return finish(job)


def test_while_meshing(tmp_path):
    (tmp_path / "a.geo").write_text('Sleep 30; SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};\n')
    path = save(make(DECAY, {"type": "file", "path": str(tmp_path / "a.geo")}), tmp_path / "a.yaml")
    status, _, errors = signal_during("gmsh_worker", start("run", path, "-o", tmp_path / "out", ranks=2))
    assert (status, errors.count("--resume"), "error" in errors) == (75, 1, False), errors


@pytest.mark.long
def test_while_compiling(tmp_path):
    slow, once = tmp_path / "slow-cc", tmp_path / "once"
    slow.write_text(
        f'#!/bin/sh\nif mkdir {once} 2>&-; then sleep 1 || exit 1; fi; exec {shlex.join(compiler())} "$@"\n'
    )
    slow.chmod(0o755)
    case = make(DECAY, grid(4), scheme="imex", step=0.25)
    env = {"CC": str(slow), "ECOFEM_CACHE": str(tmp_path / "cache")}
    job = start("run", save(case, tmp_path / "a.yaml"), "-o", tmp_path / "out", ranks=2, env=env)
    status, _, errors = signal_during("slow-cc", job)
    assert status == 75, errors
    assert ecofem.run(case, tmp_path / "out", resume=True).summary["status"] == "completed"


def test_while_drawing(tmp_path):
    path = save(make(DECAY, grid(4), changes={"output.pictures": True}), tmp_path / "a.yaml")
    status, _, errors = signal_during("render_worker", start("run", path, "-o", tmp_path / "out", ranks=2))
    assert (status, "warning" in errors, (tmp_path / "out" / "report.html").exists()) == (0, False, True), errors
