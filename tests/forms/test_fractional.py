"""The Riesz and the spectral operator."""

import math

import numpy as np
import pytest
from scipy.special import hyp1f1

import ecofem
from support import SPACES, call, ended, final, grid, make, predator_and_prey, save, state, totals


def jumping(order, initial, coefficient=1, **more):
    return {"diffusion": {"coefficient": coefficient, "order": order, **more}, "initial": initial}


def applied(species, mesh, **more):
    """The operator on the initial values, and the points."""
    with ecofem.Simulation(make({"u": species}, mesh, 1, "imex", 1, **more)) as simulation:
        out = np.zeros_like(simulation.values("u"))
        simulation.system.transports[0].operator.apply(simulation.values("u"), out)
        return out, simulation.points


@pytest.mark.parametrize("order", [1.2, 1.7])
@pytest.mark.parametrize("cells", [100, 1000], ids=["dense", "fft"])
def test_order_2_against_the_riesz_derivative_of_a_gaussian(order, cells):
    errors = []
    for n in (cells, 2 * cells):
        found, points = applied(jumping(order, "exp(-x^2)"), grid(n, 8, lower=-8))
        scale = 2**order * math.gamma((1 + order) / 2) / math.sqrt(math.pi)
        errors.append(abs(found + scale * hyp1f1((1 + order) / 2, 0.5, -(points[:, 0] ** 2))).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("cells", [[6, 5, 4], [800, 3, 4], [3, 4, 900]], ids=str)
def test_reflecting_and_periodic_axes_have_their_symbols(cells):
    mode, upper = "cos(pi*x/2)*sin(2*pi*y/3)*cos(2*pi*z)", np.array([2, 3, 1])
    found, (x, y, z) = (
        part.T for part in applied(jumping(1.4, mode, edge="reflecting"), grid(cells, upper, periodic="y"))
    )
    h = upper / cells
    symbol = ((2 * np.sin(np.array([1 / 2, 2 / 3, 2]) * np.pi * h / 2) / h) ** 1.4).sum()
    np.testing.assert_allclose(
        found, -symbol * np.cos(np.pi * x / 2) * np.sin(2 * np.pi * y / 3) * np.cos(2 * np.pi * z), atol=1e-9
    )


@pytest.mark.parametrize("edge", ["absorbing", "reflecting", "periodic"])
@pytest.mark.parametrize("count", [2, 8, 9, 801])
def test_an_axis_is_diagonal_in_its_eigenvectors(edge, count):
    from ecofem.forms.operators.riesz_axis import Axis

    axis, values = Axis(count, 0.5, 1.3, edge), np.random.default_rng(0).random((2, count, 3))
    through = axis.backward(axis.eigenvalues[:, None] * axis.forward(values, 1), 1)
    np.testing.assert_allclose(through, axis.apply(values, 1), atol=1e-11)


def test_order_2_with_reflecting_edges_is_ordinary_diffusion():
    start = "where(x < 0.3, 1, 0.1)"
    species = {"u": jumping(2, start, edge="reflecting"), "v": {"diffusion": 1, "initial": start}}
    u, v = final(make(species, grid(30), 0.05, "imex", 0.01))
    np.testing.assert_allclose(u, v, rtol=1e-10)


@pytest.mark.parametrize("scheme", ["imex", "three-level", "auto", "rodas4"])
@pytest.mark.parametrize("order", [1.1, 2])
def test_reflecting_edges_conserve_the_total(scheme, order):
    case = make({"u": jumping(order, "uniform(1, 2)", edge="reflecting")}, grid([9, 6], [3, 1]), 0.1, scheme, 0.01)
    with ecofem.Simulation(case) as simulation:
        before = totals(simulation)
        simulation.advance(0.1)
        assert totals(simulation) == pytest.approx(before, rel=1e-10)


@pytest.mark.parametrize("operator", ["riesz", "spectral"])
@pytest.mark.parametrize(
    ("scheme", "order"), [("explicit-euler", 1), ("imex", 1), ("three-level", 2), ("imsp2", 2), ("expp2", 2)]
)
def test_orders_in_time_beside_an_ordinary_species(scheme, order, operator):
    case = predator_and_prey(
        grid(8, 4), changes={"species.u.diffusion": {"coefficient": 0.3, "order": 1.5, "operator": operator}}
    )
    exact = final(case.replace({"time.tolerance": 1e-10}))
    errors = [abs(final(case.replace({"time.scheme": scheme, "time.step": k})) - exact).max() for k in (1 / 16, 1 / 32)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("order", [0.2, 1, 1.9])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
def test_the_spectral_error_follows_the_solver_tolerance(order, tolerance):
    species = jumping(order, "cos(pi*x) + cos(20*pi*x)", operator="spectral")
    found, points = applied(species, grid(50), solver={"tolerance": tolerance})
    waves = np.array([1, 20]) * np.pi
    expected = -np.cos(points * waves) @ (100 * np.sin(waves / 100)) ** order
    assert abs(found - expected).max() < 3 * tolerance * abs(expected).max()


@pytest.mark.parametrize("space", SPACES)
def test_spectral_damps_an_eigenfunction_at_its_rate(space):
    u = jumping(1.2, "sin(pi*x)*cos(pi*y)", 0.5, operator="spectral")
    u["boundary"] = {"left": {"value": 0}, "right": {"value": 0}}
    cells = 16 // SPACES[space]["degree"] ** 2 + 4
    simulation = ended(make({"u": u}, grid([cells, cells]), 0.2, "three-level", 0.02, space=SPACES[space]))
    x, y = simulation.points.T
    expected = np.exp(-0.1 * (2 * np.pi**2) ** 0.6) * np.sin(np.pi * x) * np.cos(np.pi * y)
    np.testing.assert_allclose(simulation.values("u"), expected, atol=4e-3)


@pytest.mark.parametrize(("scheme", "step"), [("imex", 1), ("auto", None)])
def test_spectral_conserves_the_total_in_the_lake(scheme, step):
    u = jumping(0.8, "where(x < 300, 1, 0)", 5, operator="spectral")
    with ecofem.Simulation(
        make({"u": u}, {"type": "lake", "size": 40}, 3, scheme, step, {"space.positive": True})
    ) as simulation:
        before = totals(simulation)
        simulation.advance(3)
        assert totals(simulation) == pytest.approx(before, rel=1e-12)
        assert state(simulation).min() > 1e-3  # the far shore is reached at once


@pytest.mark.parametrize(
    ("scheme", "options"),
    [("explicit-euler", {}), ("three-level", {}), ("three-level", {"form": "published"})],
    ids=str,
)
def test_under_the_theorems_random_data_stay_between_0_and_1(scheme, options, tmp_path):
    start = "(uniform(0, 1) < 0.7)*min(uniform(0, 1.3), 1)"
    species = {name: jumping(1.2, start, 4) for name in "uv"}
    case = make(species, grid([4, 4], 4), 2, scheme, 0.04, {"time.options": options}, model="ratio-dependent")
    _, report, _ = call("check", save(case, tmp_path / "case.yaml"))
    g0 = math.gamma(2.2) / math.gamma(1.6) ** 2
    assert f"keep u above 0 for k < {1 / (1.8 + 4 * 2 * g0):.6g}; this step is within it" in report
    assert report.count(": holds") == 4
    series = ecofem.run(case, tmp_path / "out").series
    assert min(series["u_min"].min(), series["v_min"].min()) >= 0
    assert max(series["u_max"].max(), series["v_max"].max()) <= 1


@pytest.mark.parametrize("scheme", ["explicit-euler", "three-level", "auto"])
def test_a_ratio_is_zero_where_both_densities_vanish(scheme):
    species = {name: jumping(2, "where(x < 1, 0.5, 0)", 0.01) for name in "uv"}
    u, v = final(make(species, grid(400, 400), 0.1, scheme, 0.05, model="ratio-dependent-allee"))
    assert u[-1] == v[-1] == 0
    assert np.isfinite([u, v]).all()


def test_only_the_stabilised_three_level_scheme_holds_an_equilibrium():
    logistic = make({"u": {"reaction": "u*(1 - u)", "initial": 0.5}}, end=3000, scheme="three-level", step=0.1)
    assert final(logistic) == pytest.approx(1, abs=1e-13)
    published = ended(logistic.replace({"time.end": 20, "time.step": 0.02, "time.options.form": "published"}))
    assert abs(published.values("u") - 1) > 0.5
    assert "unstable" in published.warnings[0]


def test_auto_takes_the_exponential_method_where_jumps_are_stiff():
    jumps = {f"species.{name}.diffusion": {"coefficient": 2, "order": 1.8, "edge": "reflecting"} for name in "uv"}
    case = predator_and_prey(grid([40, 20], 4), end=3, changes=jumps)
    simulation = ended(case)
    assert simulation.scheme.report()["choices"][-1]["method"] == "etdrk4"
    np.testing.assert_allclose(state(simulation), final(case.replace({"time.scheme": "dopri5"})), rtol=1e-4)
