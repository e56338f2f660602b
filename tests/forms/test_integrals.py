"""Integrals over the habitat in reactions, and parameters that hold species."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecofem
from ecofem.forms.linearisation import Linearisation
from ecofem.models.symbols import T
from support import SPACES, cases_for_every_scheme, ended, final, fitting, grid, make, schemes, totals

TIGHT = {"time.tolerance": 1e-9}


@pytest.mark.parametrize(
    ("space", "scheme"),
    [("lumped-1", "auto"), ("lumped-1", "rodas4"), ("consistent-2", "rodas4")],
)
def test_competition_for_one_resource_makes_the_total_logistic(space, scheme):
    species = {"u": {"diffusion": 7, "reaction": "40*u*(1 - total(u)/900)", "initial": "3*x"}}
    simulation = ended(make(species, grid(5, 10), 1, scheme, space=SPACES[space], changes=TIGHT | {"time.end": 0.1}))
    assert totals(simulation) == pytest.approx(900 / (1 + 5 * np.exp(-4)), rel=1e-8)


def test_a_stiff_integral_is_part_of_the_jacobian():
    species = {"u": {"diffusion": 1, "reaction": "1e7*(2 + sin(t) - mean(u))", "initial": "2 + cos(pi*x)"}}
    simulation = ended(make(species, grid(8), 3))
    assert (totals(simulation)[0], simulation.steps < 1000) == (pytest.approx(2 + np.sin(3), rel=1e-6), True)


@pytest.mark.parametrize("space", ["lumped-1", "consistent-1"])
def test_the_linearisation_of_nested_integrals_and_its_transpose(space):
    species = {
        "u": {"reaction": "v*mean((u - mean(u*v))^2)", "initial": "1 + x"},
        "v": {"reaction": "u/total(x*v)", "initial": "2 - x^2"},
    }
    with ecofem.Simulation(make(species, grid(7, 1.2), space=SPACES[space])) as simulation:
        system = simulation.system
        change, costate, out = (system.variable() for _ in range(3))
        change.values[:], costate.values[:] = np.random.default_rng(0).normal(size=(2, *out.values.shape))

        def load(formulas):
            system.weak(dict(zip(out.symbols, formulas, strict=True)))()
            return out.values * system.space.scaling

        rate, state = system.rate(system.state.symbols, T), system.state.values
        J = Linearisation(system, rate, system.state.symbols)
        applied = load(J.applied(change.symbols))
        assert np.vdot(load(J.transposed(costate.symbols)), change.values) == pytest.approx(
            np.vdot(applied, costate.values)
        )
        state += 1e-6 * change.values
        ahead = load(rate)
        state -= 2e-6 * change.values
        np.testing.assert_allclose(applied, (ahead - load(rate)) / 2e-6, atol=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("name", ["imex", "imsp2", "dbdf2", "dbe", "expp2", "lawson-heun", "chebyshev3"])
def test_schemes_keep_their_order(name):
    changes = {
        "species.u.reaction": "u*(1 - mean(u*v) - v)",
        "species.v.reaction": "v*(u - total(v)/3)",
        "species.v.boundary": {"left": {"value": 0.4}},
        "time.options": {"steps": "fixed"} if schemes()[name].adaptive else None,
    }
    case = fitting(name, cases_for_every_scheme(grid(6, 4))[:1], changes | {"time.step": 1})
    exact = final(case.replace({"time": {"end": 1, "tolerance": 1e-13}}))
    errors = [abs(final(case.replace({"time.step": k})) - exact).max() for k in (1 / 16, 1 / 32)]
    assert np.log2(errors[0] / errors[1]) > schemes()[name].order - 0.2


def test_a_fixed_integral_may_stand_anywhere():
    species = {"u": {"diffusion": "mean(patch)", "initial": "100*patch/total(patch)", "source": "total(1)"}}
    case = make(species, grid([5, 4], [2, 3]), parameters={"patch": "exp(-x - y)"})
    assert totals(ended(case)) == pytest.approx(136, rel=1e-12)


def test_parameters_may_hold_species_and_at_a_point_an_integral_is_its_integrand():
    species = {"S": {"reaction": "-force*S", "initial": 99}, "I": {"reaction": "force*S - 2*I", "initial": 1}}
    case = make(species, end=2, parameters={"force": "3*mean(I)/N", "N": "total(S + I)"}, changes=TIGHT)

    def rates(_, y):
        return [-3 * y[0] * y[1] / y.sum(), 3 * y[0] * y[1] / y.sum() - 2 * y[1]]

    assert final(case)[:, 0] == pytest.approx(
        solve_ivp(rates, (0, 2), [99, 1], rtol=1e-11, atol=1e-12).y[:, -1], rel=1e-7
    )


def test_the_names_stay_the_users():
    case = make({"total": {"source": "mean", "initial": 1}}, grid(2), parameters={"mean": 2})
    assert final(case) == pytest.approx(3)


def test_where_a_species_cannot_stand_its_integral_cannot():
    with pytest.raises(ecofem.InputError, match=r"species.u.source: .* holds total\(u\)"):
        make({"u": {"source": "N", "initial": 1}}, grid(2), parameters={"N": "total(u)"})
