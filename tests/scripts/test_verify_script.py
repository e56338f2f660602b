"""The rows of `make verify` that compare schemes fail when something is wrong."""

import runpy

import pytest

import ecofem
from support import ROOT, schemes


@pytest.fixture
def mismatches():
    schemes()
    script = runpy.run_path(str(ROOT / "scripts" / "verify.py"))
    return lambda space: [
        row[0] for row in script["combination"](space, "riesz", ["imex"]) if not script["agrees"](row)
    ]


def test_sound_code_agrees(mismatches):
    assert not mismatches("lumped-1")
    assert not mismatches("consistent-1")


def test_a_wrong_operator_is_found(mismatches, monkeypatch):
    from ecofem.forms.operators.riesz_axis import Axis

    build = Axis.__init__
    monkeypatch.setattr(Axis, "__init__", lambda self, count, h, *rest: build(self, count, 1.05 * h, *rest))
    assert mismatches("lumped-1") == ["lumped-1, riesz: error of a wave"]


def test_a_scheme_that_leaves_out_transport_is_found(mismatches, monkeypatch):
    from ecofem.solvers.stepping.notation import Step

    monkeypatch.setattr(Step, "L", lambda self, fields, *_: fields * 0)
    assert mismatches("lumped-1") == ["lumped-1, riesz: worst of 1 schemes"]


def test_a_wrong_refusal_is_found(mismatches, monkeypatch):
    def refuse(*_):
        raise ecofem.InputError("refused")

    monkeypatch.setattr(schemes()["imex"], "prepare", refuse)
    assert "lumped-1, riesz: wrongly run or refused" in mismatches("lumped-1")
