"""`make setup` chooses its way, with stand-ins for the package managers."""

import shutil
import subprocess

import pytest

from support import ROOT

PROGRAMS = "bash sh env dirname realpath mktemp rm rmdir sed cmp cp touch cat cksum xargs mkdir grep basename chmod"
PYTHON = """echo "python $*" >>"$LOG"
case "$*" in
    *sys.executable*) echo "$0" ;;
    "-m venv "*) mkdir -p "$3/bin"; touch "$3/pyvenv.cfg"; cp "$0" "$3/bin/python" ;;
esac
"""
CONDA = """echo "${0##*/} $1 $2 with $CONDA_CHANNELS:" $(grep -E '^  - (mpich|openmpi)$' "$7") >>"$LOG"
mkdir -p "$5/bin" "$5/conda-meta"
[ -z "$FAIL" ] || exit 1
if grep -q '^  - openmpi' "$7"; then touch "$5/conda-meta/openmpi-5.json"; fi
cp "${0%/*}/python3" "$5/bin/python"
"""


@pytest.fixture
def setup(tmp_path):
    """Runs the script with only `tools` on the PATH. It gives the status, all output, and the calls."""
    (folder := tmp_path / "bin").mkdir()
    for name in PROGRAMS.split():
        (folder / name).symlink_to(shutil.which(name))

    def setup(*tools, **variables):
        for name, body in {"python3": PYTHON, **dict.fromkeys(tools, CONDA)}.items():
            (folder / name).write_text("#!/bin/sh\n" + body)
            (folder / name).chmod(0o755)
        (log := tmp_path / "log").write_text("")
        env = {"PATH": str(folder), "HOME": str(tmp_path), "LOG": str(log)} | variables
        command = [ROOT / "scripts" / "setup.sh", tmp_path / "env"]
        done = subprocess.run(command, env=env, capture_output=True, text=True, check=False, timeout=60)
        return done.returncode, done.stdout + done.stderr, log.read_text()

    return setup


@pytest.mark.parametrize("tool", ["micromamba", "mamba", "conda"])
def test_any_conda_tool_gives_the_official_build_once(tool, setup, tmp_path):
    status, _, calls = setup(tool)
    assert (status, f"{tool} env create with conda-forge: - mpich" in calls, "binary" in calls) == (0, True, False)
    assert "install" not in setup(tool)[2]
    activated = f"source {tmp_path}/env/bin/activate; command -v python; deactivate; echo $PATH"
    done = subprocess.run(
        ["bash", "-c", activated], env={"PATH": str(tmp_path / "bin")}, capture_output=True, check=True
    )
    assert done.stdout.decode().split() == [f"{tmp_path}/env/bin/python", f"{tmp_path}/bin"]


def test_without_one_it_says_how_to_get_one_and_takes_the_wheel(setup):
    status, output, calls = setup()
    assert (status, "Miniforge or micromamba" in output, ".[binary," in calls) == (0, True, True), output


def test_an_environment_keeps_its_build(setup):
    assert "- openmpi" in setup("conda", BUILD="openmpi")[2]
    assert setup("conda")[0] == 0
    status, output, _ = setup("conda", BUILD="mpich")
    assert (status, "holds the build openmpi" in output) == (1, True)


def test_an_installation_that_was_cut_off_is_made_again(setup):
    assert setup("conda", FAIL="1")[0] == 1
    assert setup("conda")[0] == 0


def test_a_folder_of_the_users_is_not_deleted(setup, tmp_path):
    (tmp_path / "env" / "conda-meta").mkdir(parents=True)
    status, output, _ = setup("conda")
    assert (status, "did not make" in output, (tmp_path / "env" / "conda-meta").exists()) == (1, True, True)
