"""Taxis, motility, cross-diffusion and diffusion that depends on species, against what is known of their equations."""

import math
import re

import numpy as np
import pytest

import ecofem
import rough_meshes
from ecofem.models.fluxes import FLUXES
from ecofem.plotting.statement import equation
from ecofem.studies.setup import space_of
from support import SPACES, ended, final, grid, make, state, totals

long = pytest.mark.long
DIMENSIONS = [1, pytest.param(2, marks=long), pytest.param(3, marks=long)]


def rough(folder, dimension, cells):
    """The unit interval, square or cube, with many edges that couple with the wrong sign."""
    return rough_meshes.tables(folder, f"rough{cells}", *rough_meshes.shaken([cells] * dimension))


def conserving(case):
    """The simulation at its end, which has kept the totals and the signs on its way."""
    with ecofem.Simulation(case) as simulation:
        before = totals(simulation)
        simulation.advance(case.spec.time.end)
    np.testing.assert_allclose(totals(simulation), before, rtol=1e-12)
    assert state(simulation).min() >= 0
    assert not [warning for warning in simulation.warnings if "negative" in warning]
    return simulation


@pytest.mark.parametrize("dimension", DIMENSIONS)
def test_the_steady_states_of_taxis_and_motility_are_exact(dimension, tmp_path):
    species = {
        "climbers": {"diffusion": 0.5, "taxis": {"food": 6}, "initial": "x < 0.3"},
        "lingerers": {"motility": "exp(2*food)", "initial": "x < 0.3"},
    }
    mesh = rough(tmp_path, dimension, (40, 10, 4)[dimension - 1])
    simulation = conserving(make(species, mesh, 100, parameters={"food": "sin(3*x)"}))
    food = np.sin(3 * simulation.points[:, 0])
    for name, expected in (("climbers", np.exp(12 * food)), ("lingerers", np.exp(-2 * food))):
        ratio = simulation.values(name) / expected
        np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-6)


@pytest.mark.parametrize("dimension", DIMENSIONS)
def test_barenblatts_solution(dimension, tmp_path):
    # For the diffusion 2 u, it is t^(-d b) (C - b r² / (4 t^(2 b))), with b = 1 / (d + 2).
    b, centre = 1 / (dimension + 2), " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[:dimension])
    species = {"u": {"diffusion": "2*u", "initial": f"max(0, {b}*(0.09 - ({centre}))/4)"}}
    errors = []
    for cells in ((50, 100), (16, 32), (8, 16))[dimension - 1]:
        simulation = conserving(make(species, rough(tmp_path, dimension, cells), 2))
        squares, weights = ((simulation.points - 0.5) ** 2).sum(axis=1), simulation.space.weights
        exact = 3 ** (-dimension * b) * np.maximum(0, b * (0.09 - squares / 3 ** (2 * b)) / 4)
        errors.append(abs(simulation.values("u") - exact) @ weights / (exact @ weights))
    assert errors[1] < min(errors[0] / 2, (2e-3, 2e-2, 8e-2)[dimension - 1])


def test_the_porous_fisher_front_has_its_speed_and_is_sharp():
    D, r, K = 3.0, 0.5, 2000.0
    species = {"u": {"diffusion": "D*u/K", "reaction": "r*u*(1 - u/K)", "initial": "K*(x < 5)"}}
    case = make(species, grid(800, 80), 70, parameters={"D": D, "r": r, "K": K}, changes={"time.tolerance": 1e-4})
    with ecofem.Simulation(case) as simulation:
        simulation.advance(40)
        before = totals(simulation)[0]
        simulation.advance(70)
    assert (totals(simulation)[0] - before) / K / 30 == pytest.approx(math.sqrt(D * r / 2), rel=2e-3)
    x, u = simulation.points[:, 0], simulation.values("u")
    assert u.min() == 0
    assert u[x > x[u > 0.01 * K].max() + 1].max() < 1e-20 * K
    assert simulation.steps < 5000


def keller_segel(chi, **more):
    """A wave cos(x) on (1, 1) grows at sqrt(1/4 + chi) - 3/2, so the threshold on this habitat is 2."""
    species = {
        "u": {"diffusion": 1, "taxis": {"s": "chi"}, "reaction": "r*u*(1 - u)", "initial": "1 + A*cos(x)"},
        "s": {"diffusion": 1, "reaction": "u - s", "initial": "1 + A*cos(x)/3"},
    }
    return make(species, grid(60, np.pi), parameters={"chi": chi, "r": 0, "A": 1e-5}, **more)


def test_a_run_has_the_growth_rate_that_stability_gives(tmp_path):
    case = keller_segel(6, changes={"time.tolerance": 1e-9})
    assert np.ptp(final(case)[0]) / 2e-5 == pytest.approx(math.e, rel=1e-3)
    (found,) = (one for one in ecofem.stability(case, tmp_path)["equilibria"] if one["state"]["u"] > 0)
    curve = found["dispersion"]
    assert found["state"] == pytest.approx({"u": 1, "s": 1}, abs=1e-4)
    assert np.interp(1, curve["wavenumber"], curve["growth_rate"]) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(("chi", "grows"), [(8.9, False), (9.1, True)])
def test_the_threshold_of_keller_and_segel_with_growth(chi, grows, tmp_path):
    # With the diffusion D at the equilibrium, it is (sqrt(D) + sqrt(r))².
    case = keller_segel(chi, changes={"parameters.r": 1, "species.u.diffusion": "1 + 3*u^2"})
    (found,) = (one for one in ecofem.stability(case, tmp_path)["equilibria"] if one["state"]["u"] > 0.5)
    assert found["turing"] == grows


@long
def test_stability_follows_a_taxis_through_a_kernel(tmp_path):
    species = {"u": {"diffusion": 1, "taxis": {"crowd": 2}, "reaction": "u*(1 - u)/10", "initial": 1}}
    sections = {"parameters": {"crowd": "near(u^2)"}, "kernels": {"near": {"gaussian": 1}}}
    case = make(species, grid(400, 40, periodic="x"), step=1e-3, **sections)
    (found,) = (one for one in ecofem.stability(case, tmp_path)["equilibria"] if one["state"]["u"] > 0.5)
    k = np.linspace(0, 3, 3001)
    fastest = (k**2 * (4 * np.exp(-(k**2) / 2) - 1) - 0.1).max()
    assert found["growth_rate"] == pytest.approx(fastest, rel=1e-5)
    assert math.log(found["amplification"]) / 1e-3 == pytest.approx(fastest, rel=0.02)


@long
@pytest.mark.parametrize(("share", "collapses"), [(0.8, False), (1.5, True)])
def test_a_blow_up_above_the_critical_mass_is_reported(share, collapses, tmp_path):
    clump = f"{share}*8*40*exp(-40*((x - 0.5)^2 + (y - 0.5)^2))"
    species = {
        "u": {"diffusion": 1, "taxis": {"s": 1}, "initial": clump},
        "s": {"diffusion": 100, "reaction": "100*(u - s)", "initial": 0},
    }
    simulation = ended(make(species, grid([40, 40]), 0.03))
    assert any("aggregation that the mesh cannot resolve" in one for one in simulation.warnings) == collapses


MANUFACTURED = {
    "u": {
        "diffusion": "0.1*(1 + x)*(1 + u^2)",
        "taxis": {"v": "0.4/(1 + u)"},
        "cross_diffusion": {"v": "0.05*u"},
        "exact": "2 + cos(2*x + y - z + t)",
    },
    "v": {"motility": "0.2 + 0.1*u", "taxis": {"u": -0.1}, "exact": "2 + sin(x - 2*y + z)*exp(-t)"},
}


def manufactured(dimension):
    flat = str.maketrans(dict.fromkeys("xyz"[dimension:], "0"))
    species = {name: one | {"exact": one["exact"].translate(flat)} for name, one in MANUFACTURED.items()}
    species["u"]["velocity"] = ["0.2*v", "0.3*x", 0.1][:dimension]
    tensor = [["0.2 + 0.1*u", -0.08, 0], [-0.08, "0.1*(1 + x)", 0.03], [0, 0.03, 0.1]]
    species["v"]["diffusion"] = [row[:dimension] for row in tensor[:dimension]]
    return species


def error_of(case):
    with ecofem.Simulation.on(case, space_of(case, ecofem.stack.require_dolfinx()), "reference") as simulation:
        simulation.advance(case.spec.time.end)
    sites, t = simulation.system.data.at_nodes, simulation.time
    errors = state(simulation) - [sites.evaluate(one.exact, t) for one in simulation.case.model.species]
    return math.sqrt((errors**2).sum(axis=0) @ simulation.space.weights)


@long
@pytest.mark.parametrize("dimension", [2, 3])
def test_smooth_solutions_converge_at_order_two(dimension, tmp_path):
    coarse, fine = (
        error_of(make(manufactured(dimension), rough(tmp_path, dimension, n), 0.1))
        for n in {2: (20, 40), 3: (10, 20)}[dimension]
    )
    assert math.log2(coarse / fine) > 1.8


@long
def test_degree_two_converges_at_order_three():
    settings = {"space": SPACES["consistent-2"], "changes": {"time.tolerance": 1e-9}}
    coarse, fine = (error_of(make(manufactured(1), grid(n), 0.1, **settings)) for n in (6, 12))
    assert math.log2(coarse / fine) > 2.8


def crowding(**more):
    species = {
        "u": {"diffusion": "u", "taxis": {"v": 0.5}, "reaction": "u*(1 - u)", "initial": "1 + cos(3*x)/2"},
        "v": {"diffusion": 1, "reaction": "u - v", "initial": 1},
    }
    return make(species, grid(40, np.pi), 0.4, **more)


@pytest.mark.parametrize(("scheme", "order"), [(None, 1), pytest.param("lawson-heun", 2, marks=long)])
def test_fixed_steps_keep_their_order_far_past_the_explicit_limit(scheme, order):
    exact = final(crowding(changes={"time.tolerance": 1e-9}))
    coarse, fine = (abs(final(crowding(scheme=scheme, step=step)) - exact).max() for step in (0.02, 0.01))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time.scheme": "imsp2"}, "diffusion that depends on species.* taxis. These fit: .*imex"),
        ({"time.scheme": "explicit-euler"}, "past the stability limit"),
        ({"time.scheme": "implicit-euler", "time.options.transport": "exact"}, "no exact flow"),
    ],
)
def test_a_scheme_that_cannot_step_a_motion_refuses_it(changes, words):
    with pytest.raises(ecofem.InputError, match=words):
        ecofem.Simulation(crowding(step=0.02, changes=changes))


def test_auto_takes_a_stiff_method_and_compiled_steps_change_nothing():
    case = crowding(changes={"mesh.cells": 400, "time.end": 5, "species.u.taxis.v": 0})
    with ecofem.Simulation(case) as stepped:
        while not stepped.finished:
            stepped.step()
    compiled = ended(case)
    assert compiled.steps < 300
    np.testing.assert_allclose(state(compiled), state(stepped), rtol=1e-5)


@long
@pytest.mark.parametrize("scheme", ["lawson-euler", "lawson-heun"])
def test_control_has_its_exact_gradient(scheme):
    from ecofem.studies.control import ControlProblem, prepared

    control = {
        "effort": "E",
        "bounds": [0, 1],
        "running_cost": "x*u^2 + E^2",
        "final_cost": "v*cos(x)",
        "discount": 0.3,
    }
    changes = {"species.u.taxis.E": "t", "species.u.boundary.left.value": 1.5, "mesh.cells": 8, "control": control}
    case, random = (
        prepared(crowding(scheme=scheme, step=0.05, changes=changes)),
        np.random.default_rng(0),
    )
    trajectory = ControlProblem(case, space_of(case, ecofem.stack.require_dolfinx())).trajectory
    effort, direction, gradient = (random.uniform(0, 1, trajectory.shape) for _ in range(3))
    trajectory.gradient(effort, gradient)
    ahead, behind = (trajectory.costs(effort + step * direction).sum() for step in (1e-5, -1e-5))
    assert trajectory.dot(gradient, direction) == pytest.approx((ahead - behind) / 2e-5, rel=1e-7)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            {"diffusion": "(2 - u)/1e9", "reaction": "1 + x"},
            r"diffusion: must not be negative.* at \(1, .*\) at t = 0.50",
        ),
        ({"diffusion": "u - 2*x"}, r"diffusion: must not be negative, but is -1 at \(1, .*\) at t = 0, where u = 1"),
        ({"motility": "1 - 4*x*t"}, r"motility: must not be negative.* at \(1, .*\) at t = 0.26"),
        (
            {"diffusion": [[1, "2*t"], ["2*t", 1]]},
            r"positive definite tensor, but is \[\[1, 1\], \[1, 1\]\] at .* t = 0.5",
        ),
        ({"diffusion": [["(u - 2*x)/1e6", 0], [0, 1]]}, r"positive definite tensor, but is \[\[-1e-06, 0\]"),
        ({"diffusion": [[1, 0.5], [0, 1]]}, "must be a symmetric tensor"),
        ({"diffusion": [[1]]}, "needs 2 row"),
        ({"diffusion": [1, 2]}, "a tensor is a list of rows"),
        ({"taxis": {"fod": 1}}, "taxis.fod: .*fod"),
        ({"taxis": {"log(x)": 1}}, r"taxis: is not finite .* at \(0, "),
        ({"taxis": 3}, "taxis"),
    ],
)
def test_bad_movement_is_named(given, words):
    with pytest.raises(ecofem.InputError, match=words):
        ended(make({"u": {"initial": 1, **given}}, grid([3, 3]), changes={"time.step": 0.3, "time.scheme": "auto"}))


@long
@pytest.mark.parametrize(
    ("u", "v", "names"),
    [
        ({"motility": "exp(-c*u/1e6)"}, {}, "u"),
        ({"diffusion": 1, "taxis": {"2*u": "c/2e6"}}, {}, "u"),
        ({"diffusion": 1, "taxis": {"v": "-c*1e6"}}, {"motility": 4, "cross_diffusion": {"u": 4e-12}}, "u.* v"),
    ],
)
def test_a_diffusion_that_is_negative_in_effect_gets_a_warning(u, v, names):
    # By hand, each is well-posed up to c = 1.
    species = {"u": {"initial": 1e6, **u}, "v": {"initial": 1e-6, **v}}
    with ecofem.Simulation(make(species, grid(4), 1e-3, parameters={"c": 1})) as simulation:
        for c in (1.05, 0.95):
            simulation.reset({"c": c})
            simulation.advance(1e-3)
            found = re.search(
                rf"diffusion of {names} is in effect negative at \(.*\) at t = ", str(simulation.warnings)
            )
            assert bool(found) == (c > 1)


@long
def test_converge_names_the_upwinding_of_taxis_without_diffusion(tmp_path):
    species = {"u": {"taxis": {"x": 1}, "exact": "2 + sin(x + t)"}}
    ecofem.converge(make(species, grid(8), 0.1, convergence={"vary": "cells", "values": [16, 32]}), tmp_path / "out")
    assert "upwinded, and so has order 1" in (tmp_path / "out" / "summary.json").read_text(encoding="utf-8")


def test_the_report_leaves_out_factors_of_one_and_terms_of_zero():
    case = make({"u": {"motility": 1, "taxis": {"x": 0}, "cross_diffusion": {"y": 2}, "initial": 1}}, grid([2, 2]))
    assert "".join(equation(case, "u").striptags().split()) == "∂u∂t=∇2(u)+∇·(2∇y)"


def test_a_registered_flux_keeps_a_key_that_species_now_have():
    @ecofem.register
    class Wind(ecofem.Flux):
        key = "taxis"

        def flux(self, u, given):
            return -given * ecofem.grad(u)

    try:
        own = final(make({"u": {"taxis": 0.1, "initial": "x"}}, grid(8)))
    finally:
        del FLUXES["taxis"]
    np.testing.assert_allclose(own, final(make({"u": {"diffusion": 0.1, "initial": "x"}}, grid(8))), atol=1e-4)
