"""What was written for release 0.1.0 keeps working. Its programs and its list of names are never edited."""

import runpy
from pathlib import Path

import pytest

from interface import interface
from support import launch, schemes

RELEASE = Path(__file__).parents[1] / "fixtures" / "0.1.0"
PROGRAMS = sorted(path.name for path in (RELEASE / "programs").glob("*.py"))


def test_every_name_argument_flag_and_key_is_still_there():
    released = set((RELEASE / "interface.txt").read_text().splitlines())
    assert len(released) > 300
    assert released - interface() == set()


@pytest.mark.parametrize("name", PROGRAMS)
def test_its_programs_run(name, tmp_path, monkeypatch):
    """Each checks its own results."""
    from ecofem.solvers.schemes import SCHEMES

    known = schemes()
    monkeypatch.chdir(tmp_path)
    try:
        assert "ecofem" in runpy.run_path(str(RELEASE / "programs" / name))
    finally:
        for added in SCHEMES.keys() - known:
            del SCHEMES[added]


@pytest.mark.ranks
@pytest.mark.parametrize(("name", "ranks"), [("own_mesh.py", 2), ("stepping.py", 3)])
@pytest.mark.long
def test_its_programs_run_on_ranks(name, ranks, tmp_path):
    status, _, errors = launch(program=(RELEASE / "programs" / name,), ranks=ranks, cwd=tmp_path)
    assert status == 0, errors
