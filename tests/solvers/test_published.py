"""The quick reference values. `make verify` has the long ones."""

import numpy as np
import pytest

import ecofem
import published
from support import example, final, grid, needs_data


@needs_data
def test_garvies_lake(tmp_path):
    exact = ecofem.run(published.garvies_lake("auto").replace({"time.tolerance": 1e-10}), tmp_path / "exact")
    assert published.lake_figures(exact.summary) == pytest.approx(published.GARVIES_LAKE_EXACT, abs=1e-7)
    for scheme, (*figures, error) in published.GARVIES_LAKE.items():
        result = ecofem.run(published.garvies_lake(scheme), tmp_path / scheme)
        assert published.lake_figures(result.summary) == pytest.approx(figures, abs=1e-6), scheme
        assert abs(result.field("u") - exact.field("u")).max() == pytest.approx(error, rel=1e-3), scheme


@pytest.mark.parametrize("scheme", published.LIMIT_CYCLE)
@pytest.mark.long
def test_limit_cycle(scheme):
    for step, error in zip((1 / 4, 1 / 32, 1 / 512), published.LIMIT_CYCLE[scheme], strict=True):
        u, _ = final(example("limit-cycle", {"time.scheme": scheme, "time.step": step}))
        assert abs(u - published.LIMIT_CYCLE_END[0]).max() == pytest.approx(error, rel=5e-4)


@pytest.mark.parametrize("table", published.COMPETITION_IN_SPACE, ids=str)
def test_competition_in_space(table, tmp_path):
    rows = ecofem.converge(published.competition_in_space(*table, [4, 8, 16]), tmp_path)
    np.testing.assert_allclose(published.l2_h1(rows), published.COMPETITION_IN_SPACE[table][:3], rtol=5e-3)


@pytest.mark.parametrize("table", [("dbe", 2), ("dbdf2", 3)], ids=str)
def test_competition_in_time(table, tmp_path):
    rows = ecofem.converge(published.competition_study(*table, {"convergence.values": [1 / 8, 1 / 16]}), tmp_path)
    np.testing.assert_allclose(published.l2_h1(rows), published.COMPETITION_IN_TIME[table][:2], rtol=5e-4)


def test_competition_means(tmp_path):
    species = ecofem.run(published.competition_means(2, 64), tmp_path).summary["species"]
    assert [one["mean"] for one in species.values()] == pytest.approx(published.COMPETITION_MEANS[2, 64], abs=1e-6)


@pytest.mark.parametrize("row", published.FALSE_TURING, ids=str)
def test_false_turing_instability(row, tmp_path):
    for scheme, expected in zip(("adr-euler", "adr-poisson"), published.FALSE_TURING[row], strict=True):
        findings = ecofem.stability(published.false_turing(*row, scheme), tmp_path / scheme)
        coexistence = findings["equilibria"][-1]
        assert coexistence["amplification"] == pytest.approx(expected, abs=1e-6)
        assert coexistence["turing"] == (row[0] == 1.15)
        assert any("false Turing" in warning for warning in findings["warnings"]) == (row[0] == 0.96 and expected > 1)


@pytest.mark.parametrize("step", published.ABATEMENT)
def test_uniform_abatement(step, tmp_path):
    summary = ecofem.control(published.uniform_abatement(step, grid([2, 2], 3)), tmp_path).summary
    objective, density = published.ABATEMENT[step]
    assert summary["converged"]
    assert summary["objective"] / 9 == pytest.approx(objective, rel=1e-6)
    assert summary["species"]["u"]["mean"] == pytest.approx(density, rel=2e-3)


@pytest.mark.parametrize("order", published.FRACTIONAL)
def test_fractional(order, tmp_path):
    result = ecofem.run(published.fractional(order), tmp_path)
    assert published.fractional_figures(result) == pytest.approx(published.FRACTIONAL[order], abs=1e-8)
