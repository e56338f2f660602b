"""A cache that builds, processors and simultaneous jobs share never gives a wrong or unloadable library."""

import os
import shlex
import shutil
import signal

import pytest

import ecofem
from ecofem.codegen import compiler
from kills import wait_for
from support import assert_same_results, finish, grid, make, start
from support import save as save_case

CASE = make({"u": {"diffusion": 1, "reaction": "-u", "initial": "x"}}, grid(4), scheme="imex", step=0.5)
CASE = CASE.replace({"space.mass": "consistent"})  # so that there are forms to compile
# As on a file system that is mounted without locks.
NO_LOCKS = """
import fcntl, ecofem.cli
def refuse(*_): raise OSError(38, "Function not implemented")
fcntl.flock = refuse
exit(ecofem.cli.main())
"""
ANSWER = "int answer(void) { return ANSWER; }"


@pytest.mark.long
def test_jobs_share_a_cache_without_locks_after_a_kill_and_after_a_purge(tmp_path):
    cache, path = tmp_path / "cache", save_case(CASE, tmp_path / "a.yaml")
    expected = ecofem.run(CASE, tmp_path / "expected").folder

    def job(name):
        return start("run", path, "-o", tmp_path / name, program=("-c", NO_LOCKS), env={"ECOFEM_CACHE": str(cache)})

    def assert_all_run(*names):
        for name, (status, _, errors) in zip(names, [finish(one) for one in list(map(job, names))], strict=True):
            assert status == 0, errors
            assert_same_results(tmp_path / name, expected, 1e-14)

    killed = job("killed")
    wait_for(lambda: list(cache.glob("forms/*/*.c")), killed)
    os.killpg(killed.pid, signal.SIGKILL)
    assert finish(killed)[0] == -signal.SIGKILL
    assert_all_run("a", "b")
    forms, kernels = sorted(cache.glob("forms/[!.]*/*.so")), sorted(cache.glob("kernels/[!.]*.so"))
    forms[0].unlink()
    next(forms[-1].parent.glob("*.c")).unlink()
    os.truncate(kernels[0], kernels[0].stat().st_size // 2)
    assert_all_run("c")


@pytest.fixture
def compile_with(tmp_path, monkeypatch):
    """Compiles into one cache, as a new process with that compiler would."""
    real, cached = shlex.join(compiler.compiler()), (compiler.compiler, compiler.toolchain)
    monkeypatch.setenv("ECOFEM_CACHE", str(tmp_path / "cache"))

    def compile_with(name, script):
        (tmp_path / name).write_text("#!/bin/sh\n" + script.replace("REAL", real))
        (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("CC", str(tmp_path / name))
        for function in cached:
            function.cache_clear()
        return compiler.compile_c.__wrapped__(ANSWER)

    yield compile_with
    for function in cached:
        function.cache_clear()


def test_each_compiler_and_processor_has_its_own_library(compile_with, monkeypatch):
    assert [compile_with(f"cc{n}", f'exec REAL -DANSWER={n} "$@"').answer() for n in (1, 2)] == [1, 2]
    monkeypatch.setattr("platform.machine", lambda: "another")
    assert compile_with("cc1", 'exec REAL -DANSWER=3 "$@"').answer() == 3


def test_a_compiler_that_cannot_link_libmvec_does_without(compile_with):
    assert compile_with("cc", 'case "$*" in *-lmvec*) exit 1;; esac; exec REAL -DANSWER=4 "$@"').answer() == 4


def test_a_library_that_does_not_load_is_named_and_not_kept(compile_with, tmp_path):
    with pytest.raises(ecofem.ComputationError, match="does not load"):
        compile_with("cc", f'while [ "$1" != -o ]; do shift; done; {shutil.which("echo")} nonsense >"$2"')
    assert not list(tmp_path.glob("cache/kernels/*.so"))


def test_a_repeated_case_finds_its_mesh_unless_that_is_damaged(tmp_path, monkeypatch):
    from ecofem.meshes.generators import gmsh_tools, lake
    from ecofem.meshes.limits import Budget

    def mesh(size):
        found = lake.lake_mesh(size, Budget(memory=1e9))
        return [
            one.tolist() for one in (found.points, found.cells, found.boundaries["shore"], found.boundaries["island"])
        ]

    monkeypatch.setenv("ECOFEM_CACHE", str(tmp_path))
    meshed, calls = gmsh_tools._meshed, []
    monkeypatch.setattr(gmsh_tools, "_meshed", lambda *given: calls.append(1) or meshed(*given))
    first = mesh(60)
    assert (mesh(60), len(calls)) == (first, 1)
    (path,) = (tmp_path / "meshes").iterdir()
    data = path.read_bytes()
    for count, damaged in enumerate([data[:900], data[:900] + b"?" + data[901:]], 2):
        path.write_bytes(damaged)
        assert (mesh(60), len(calls)) == (first, count)
    monkeypatch.setattr("ecofem.meshes.generators.stored.MOST_BYTES", len(data))
    assert mesh(61) != first
    assert not path.exists()
