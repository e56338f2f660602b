"""Studies as tables of pandas, and the sentences with which their reports begin."""

import numpy as np
import pytest

import ecofem
from ecofem.plotting.verdicts import on_equilibria, on_orders

CASE = {
    "mesh": {"type": "point"},
    "parameters": {"r": 1},
    "species": {"u": {"reaction": "u*(r - u)", "initial": 0.1}},
    "time": {"end": 2},
    "output": {"pictures": False},
}


def test_a_sweep_gives_its_members_and_their_series(tmp_path):
    ecofem.sweep(CASE | {"sweep": {"parameters.r": [0.5, "no number", 2]}}, tmp_path)
    sweep = ecofem.load(tmp_path)
    assert list(sweep.to_pandas().status) == ["completed", "failed", "completed"]
    series = sweep.table("series")
    r = series["parameters.r"].astype(float)
    assert set(r) == {0.5, 2}
    assert list(series.u_mean) == pytest.approx(list(r / (1 + (10 * r - 1) * np.exp(-r * series.t))), rel=1e-3)
    with pytest.raises(ecofem.InputError, match="Did you mean 'series'"):
        sweep.table("serie")


def test_a_sweep_lists_probes_and_invariants(tmp_path):
    still = {
        "mesh": {"type": "interval", "cells": 4},
        "species": {"u": {"initial": "r*x"}},
        "invariants": {"two": "2*u"},
    }
    output = {"output": {"pictures": False, "probes": {"end": [1]}}}
    rows = ecofem.sweep(CASE | still | output | {"sweep": {"parameters.r": [3, 5]}}, tmp_path)
    assert [row[name] for row in rows for name in ("u_end", "two")] == pytest.approx([3, 3, 5, 5])


def test_stability_gives_tables_and_a_sentence(tmp_path):
    findings = ecofem.stability(CASE | {"stability": {"parameter": "r", "range": [-1, 2], "points": 5}}, tmp_path)
    study = ecofem.load(tmp_path)
    assert study.to_pandas().set_index("stable")["state.u"].to_dict() == pytest.approx({False: 0, True: 1})
    assert list(study.table("thresholds").value) == pytest.approx([0], abs=1e-9)
    assert on_equilibria(findings).startswith("The equilibrium u = 1 is stable. As r grows, two equilibria exchange")


@pytest.mark.parametrize(("order", "words"), [(1.9, "fall at the expected order, which in L² is 2"), (1.5, "not 2")])
def test_a_convergence_report_judges_the_last_order(order, words):
    rows = [{"scheme": "imsp2", "orders": {"u": {"l2": one}}} for one in (None, 0.3, order)]
    assert words in on_orders(rows, {"imsp2": 2})
