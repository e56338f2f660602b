"""Totals, means and kernels in the analysis of stability, in manufactured solutions and in optimal control."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import j1

import ecofem
from support import final, fitting, grid, make, predator_and_prey, schemes, state


def nonlocal_fisher(mesh, kernel, D=0.003, **more):
    u = {"diffusion": "D", "reaction": "u*(1 - k(u))", "initial": "1 + 1e-6*cos(4*x)"}
    return make({"u": u}, mesh, kernels={"k": kernel}, parameters={"D": D, "R": 1}, **more)


@pytest.mark.parametrize(
    ("cells", "kernel", "transform", "scanned"),
    [
        ([64], {"top_hat": "R"}, lambda k: np.sin(k) / k, "D"),
        pytest.param([8, 8], {"top_hat": "R"}, lambda k: 2 * j1(k) / k, "R", marks=pytest.mark.long),
        pytest.param([64], {"shape": "r < R"}, lambda k: np.sin(k) / k, "D", marks=pytest.mark.long),
    ],
)
def test_the_threshold_of_the_nonlocal_fisher_equation(tmp_path, cells, kernel, transform, scanned):
    scan = {"parameter": scanned, "range": [0.001, 0.1] if scanned == "D" else [0.2, 2], "points": 4}
    findings = ecofem.stability(nonlocal_fisher(grid(cells, 9), kernel, stability=scan), tmp_path)
    critical = -minimize_scalar(lambda k: transform(k) / k**2, bounds=(3, 6), method="bounded").fun
    fastest = minimize_scalar(lambda k: transform(k) + 0.003 * k * k, bounds=(3, 6), method="bounded")
    one = findings["equilibria"][1]
    assert (one["state"], one["stable"], one["turing"]) == ({"u": pytest.approx(1)}, True, True)
    assert (one["growth_rate"], one["wavenumber"]) == pytest.approx((-fastest.fun, fastest.x), rel=1e-4)
    expected = critical if scanned == "D" else (0.003 / critical) ** 0.5
    assert [(one["kind"], one["value"]) for one in findings["scan"]["thresholds"]] == [
        ("turing", pytest.approx(expected, rel=1e-4))
    ]


def test_a_run_and_the_amplification_of_its_scheme_agree(tmp_path):
    case = nonlocal_fisher(grid(128, "pi/2", periodic=["x"]), {"top_hat": 1}, scheme="imex", step=0.5, end=10)
    factor = (1 - 0.5 * np.sin(4) / 4) / (1 + 0.5 * 0.003 * 16)
    assert ecofem.stability(case, tmp_path)["equilibria"][1]["amplification"] == pytest.approx(factor, rel=1e-4)
    assert np.ptp(final(case)) / 2e-6 == pytest.approx(factor**20, rel=3e-3)


def test_a_total_holds_the_uniform_state_but_no_wave(tmp_path):
    u = {"diffusion": 0.5, "reaction": "u*(1 + u - total(u)/2 - mean(u))", "initial": 1}
    one = ecofem.stability(make({"u": u}, grid(20, 8), 1, "imex", 0.1), tmp_path)["equilibria"][1]
    assert (one["state"]["u"], one["local_growth_rate"]) == pytest.approx((0.25, -1))
    assert (one["wavelength"], one["growth_rate"]) == pytest.approx((16, 0.25 - 0.5 * (np.pi / 8) ** 2), rel=1e-6)
    assert one["amplification"] == pytest.approx(1.025 / (1 + 0.05 * (np.pi / 8) ** 2), rel=1e-4)


@pytest.mark.parametrize(("dimension", "scheme"), [(1, "dopri5"), pytest.param(2, "rodas4", marks=pytest.mark.long)])
def test_a_manufactured_solution_shows_order_2(dimension, scheme):
    u = {"diffusion": 0.1, "reaction": "u*(1 - k(u^2)) - total(u*x) + k(x)", "exact": "1 + sin(2*x - t)/2"}
    errors = []
    for cells in (16, 32):
        case = make({"u": u}, grid([cells] * dimension, 2), 0.3, scheme, kernels={"k": {"laplace": 0.4}})
        with ecofem.Simulation(case.replace({"time.tolerance": 1e-7})) as simulation:
            simulation.advance(0.3)
            errors.append(np.abs(state(simulation)[0] - 1 - np.sin(2 * simulation.points[:, 0] - 0.3) / 2).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


def test_a_manufactured_source_does_not_share_the_error_of_the_mesh():
    u = {"reaction": "k(u) - 2*u", "exact": "2 + cos(x)"}
    case = make({"u": u}, grid(8, "pi"), kernels={"k": {"laplace": 1, "edge": "reflecting"}})
    with ecofem.Simulation(case) as simulation:
        (integral,) = simulation.system.model.species[0].source.free_symbols - case.model.species[0].exact.free_symbols
        (on_the_mesh,) = case.model.species[0].reaction.free_symbols - set(case.model.densities)
        exact = 2 + np.cos(simulation.points[:, 0]) / 2
        fine, plain = (np.abs(simulation.system.values(one) - exact).max() for one in (integral, on_the_mesh))
    assert fine < plain / 10


def test_the_gradient_of_a_control():
    from mpi4py import MPI

    from ecofem.studies.control import ControlProblem, prepared
    from ecofem.studies.setup import space_of

    u = {"diffusion": 0.1, "reaction": "x*k(u*(1 - E))*(1 - u) - u*k(E^2)", "initial": "0.5 + x*y/3"}
    control = {"effort": "E", "bounds": [0, 1], "running_cost": "u^2*x + E^2", "final_cost": "u*y"}
    case = make({"u": u}, grid([5, 4]), 1, None, 0.25, control=control, kernels={"k": {"laplace": 0.3}})
    path = ControlProblem(prepared(case), space_of(case, MPI.COMM_WORLD)).trajectory
    effort, direction, gradient = np.random.default_rng(0).random((3, *path.shape))
    path.gradient(effort, gradient)
    ahead, behind = (path.costs(effort + h * direction).sum() for h in (1e-5, -1e-5))
    assert path.dot(gradient, direction) == pytest.approx((ahead - behind) / 2e-5, rel=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("name", ["imex", "imsp2", "lawson-heun"])
def test_fixed_steps_keep_their_order(name):
    changes = {"kernels": {"k": {"top_hat": 1.5}}, "species.u.reaction": "u*(1 - k(u^2)) - u*k(v)/(1 + u)"}
    case = fitting(name, [predator_and_prey(grid(6, 4))], changes | {"time.step": 1})
    exact = final(case.replace({"time": {"end": 1, "tolerance": 1e-13}}))
    errors = [abs(final(case.replace({"time.step": k})) - exact).max() for k in (1 / 16, 1 / 32)]
    assert np.log2(errors[0] / errors[1]) > schemes()[name].order - 0.2
