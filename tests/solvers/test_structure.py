"""What schemes claim to preserve, and the failure of those that make no claim."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecofem
from published import garvies_lake
from support import (
    SPACES,
    cases_for_every_scheme,
    ended,
    example,
    final,
    fitting,
    grid,
    make,
    needs_data,
    predator_and_prey,
    schemes,
    state,
    totals,
)


def claiming(words):
    return [name for name, scheme in schemes().items() if words in scheme.preserves and not scheme.adaptive]


def stepper(case):
    """One step as a map of arrays. Without diffusion each node of the mesh is a system of its own."""
    simulation = ecofem.Simulation(case)

    def step(values, k):
        simulation.system.state.values[:] = values
        simulation.scheme.attempt(0.0, k)
        return simulation.scheme.result.values.copy()

    return step


def local(model, names, scheme, nodes=2, **more):
    return make({name: {"initial": 1} for name in names}, grid(nodes - 1), 1, scheme, 1, model=model, **more)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(
    ("scheme", "step"), [("imex", 0.002), ("imex", 0.5), ("imsp2", 0.05), ("dbdf2", 0.05), ("auto", None)]
)
def test_diffusion_alone_conserves_the_total(scheme, step, space):
    species = {
        "u": {"diffusion": "500*(1 + x/400)", "initial": "1 + sin(x/40)^2"},
        "v": {"diffusion": 9, "initial": "y/800"},
    }
    with ecofem.Simulation(
        make(species, {"type": "lake", "size": 60}, 1, scheme, step, space=SPACES[space])
    ) as simulation:
        before, spread = totals(simulation), np.ptp(simulation.values("u"))
        simulation.advance(1)
        assert totals(simulation) == pytest.approx(before, rel=1e-11)
        assert np.ptp(simulation.values("u")) < 0.9 * spread


@pytest.mark.parametrize("name", [name for name in schemes() if name not in ("hirota", "nonstandard", "etdrk4")])
def test_an_equilibrium_stays_put(name):
    species = {"u": {"diffusion": 1, "initial": "6/35"}, "v": {"diffusion": 2, "initial": "116/245"}}
    u, v = final(make(species, grid([4, 4], 40), 5, name, 0.1, model="rosenzweig-macarthur"))
    assert u == pytest.approx(6 / 35, abs=1e-12)
    assert v == pytest.approx(116 / 245, abs=1e-12)


@pytest.mark.parametrize("scheme", ["dbe", "dbdf2"])
def test_the_order_of_competitors_does_not_matter(scheme):
    case = example("competition-harvesting", {"mesh.cells": 4, "time.end": 2, "time.scheme": scheme})
    reverse = case.replace({"species": dict(reversed(case.to_dict()["species"].items()))})
    np.testing.assert_allclose(final(reverse)[::-1], final(case), rtol=1e-11)


PARTITIONED = [name for name in schemes() if name.startswith(("symplectic", "poisson", "imsp", "expp", "adr"))]


@pytest.mark.parametrize("separable", [True, False])
@pytest.mark.parametrize("name", [*PARTITIONED, "explicit-euler", "implicit-euler"])
def test_the_poisson_identity_holds_just_where_it_is_claimed(name, separable):
    """With B = u v [[0, -1], [1, 0]], a step is a Poisson map if its determinant is U V / (u v)."""
    parameters = {} if separable else {"gamma": 0.3, "mu": 1, "k": 2}
    step = stepper(local("lotka-volterra" if separable else "m-system", "uv", name, 5, parameters=parameters))
    y, h = np.array([0.7, 1.3]), 1e-5
    moved = step(y[:, None] + h * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]]), 0.2)
    defect = abs(np.linalg.det((moved[:, 1::2] - moved[:, 2::2]) / (2 * h)) - moved[:, 0].prod() / y.prod())
    claims = schemes()[name].preserves
    if "Poisson structure" in claims or (separable and "Poisson structure if separable" in claims):
        assert defect < 1e-8
    else:
        assert defect > 1e-5


def test_hirota_is_a_poisson_map_that_keeps_the_product_but_not_the_sum():
    def B(u, z, v):
        return np.array([[0, u * z, -u * v], [-u * z, 0, z * v], [u * v, -z * v, 0]])

    step, y = stepper(local("rock-paper-scissors", "uzv", "hirota", 7)), np.array([0.7, 1.3, 0.2])
    moved = step(y[:, None] + 1e-5 * np.column_stack([np.zeros(3), np.eye(3), -np.eye(3)]), 0.5)
    J = (moved[:, 1:4] - moved[:, 4:]) / 2e-5
    np.testing.assert_allclose(J @ B(*y) @ J.T, B(*moved[:, 0]), atol=1e-9)
    assert abs(moved[:, 0].sum() - y.sum()) > 1e-3
    states = 10 ** np.random.default_rng(1).uniform(-4, 1, (3, 7))
    np.testing.assert_allclose(step(states, 100).prod(axis=0), states.prod(axis=0), rtol=1e-14)


@pytest.mark.parametrize(("scheme", "bounded"), [("poisson-euler", True), ("explicit-euler", False)])
def test_the_lotka_volterra_invariant_over_100000_steps(scheme, bounded, tmp_path):
    result = ecofem.run(example("lotka-volterra", {"time": {"scheme": scheme, "step": 0.005, "end": 500}}), tmp_path)
    drift = abs(result.series["M"] - result.series["M"][0])
    assert result.summary["steps"] == 100_000
    assert result.summary["invariants"]["M"]["drift"] == drift.max()
    assert drift[-300:].max() < 1.1 * drift[:300].max() < 0.01 if bounded else drift[-1] > 1


@pytest.mark.parametrize("name", claiming("positivity"))
def test_positivity_for_random_states_and_long_steps(name):
    random, mesh = np.random.default_rng(2), grid(199, 199 * 30)
    step = stepper(case := fitting(name, cases_for_every_scheme(mesh), {"time.step": 1}))
    for k in (0.01, 1, 10, 100):
        values = 10 ** random.uniform(-12, 0.5, (len(case.model.names), 200)) * (random.random(200) < 0.9)
        values[0, :100] *= random.random(100) < 0.5
        assert (step(values, k) >= 0).all()
        values[0] = 0
        moved = step(values, k)
        assert np.isfinite(moved).all()
        assert not moved[0].any()


def test_the_explicit_adjoint_of_symplectic_euler_is_not_positive():
    assert stepper(local("lotka-volterra", "uv", "symplectic-euler-explicit-adjoint"))(0.1, 2.0).min() < 0


@pytest.mark.parametrize("name", claiming("linear invariants"))
def test_linear_invariants_are_kept(name):
    step = stepper(local("mass-action", "uv", name, 200, parameters={"q": 3}))
    values = np.random.default_rng(3).uniform(0, 1, (2, 200))
    for k in (0.1, 100) if "positivity" in schemes()[name].preserves else (0.1,):
        np.testing.assert_allclose([1, 3] @ step(values, k), [1, 3] @ values, rtol=1e-13)


@pytest.mark.parametrize("name", ["linear-exchange", "mass-action"])
def test_nonstandard_is_exact(name):
    (u, v), q = (0.9, 0.1 if name == "linear-exchange" else 0.05), 2
    for t in (0.3, 4, 100):
        if name == "mass-action":
            U = u * (u + q * v) / (u + q * v * np.exp((u + q * v) * t))
        else:
            U = u + (1 - np.exp(-2.5 * t)) / 2.5 * (-q * u + q * 0.5 * v)
        found = final(example(name, {"time.end": t, "time.step": t / 3}))[:, 0]
        assert found == pytest.approx([U, v + (u - U) / q], rel=1e-13, abs=0)


def test_poisson_euler_solves_for_groups_of_several_species():
    species = {
        "a": {"reaction": "a*(1 - a - b/2 - c)", "initial": 0.3},
        "c": {"reaction": "c*(a + b - 0.5)", "initial": 0.2},
        "b": {"reaction": "b*(0.8 - b - a/3 - c/2)", "initial": 0.4},
    }
    A, C, B = final(make(species, end=5, scheme="poisson-euler", step=5, changes={"time.predators": ["c"]}))[:, 0]
    rates = np.array([1 - A - B / 2 - 0.2, A + B - 0.5, 0.8 - B - A / 3 - 0.1])
    assert pytest.approx([0.3, 0.2, 0.4] * np.exp(5 * rates), rel=1e-12) == [A, C, B]


@pytest.mark.parametrize("ratio", [0.3, 100, 1e6])
@pytest.mark.parametrize("velocity", [0, 1])
def test_the_flow_is_exact_and_positive_at_any_stiffness(ratio, velocity):
    """`ratio` is k D / h^2. Against the exponential of the operator that an explicit step applies."""
    from scipy.linalg import expm

    n = 400 if ratio > 100 else 40
    species = {name: {"diffusion": 1, "velocity": [velocity], "initial": "where(x < 0.1, 1, 0)"} for name in "uv"}
    k = ratio / n**2 / (100 if ratio > 100 else 1)
    explicit = stepper(make(species, grid(n), 1e-9, "explicit-euler", 1e-9))
    L = np.array([explicit(unit, 1.0)[0] - unit for unit in np.eye(n + 1)]).T
    simulation = ended(make(species, grid(n), k, "expp", k))
    start = simulation.points[:, 0] < 0.1
    np.testing.assert_allclose(simulation.values("u"), expm(k * L) @ start, atol=1e-10)
    assert simulation.values("u").min() >= 0
    assert sum(simulation.scheme.settings.counts[name] for name in ("flow_terms", "linear_solves")) < 1000


@pytest.mark.parametrize("diffusion", [0, 1e-3, 10])
@pytest.mark.parametrize("mesh", [{"type": "lake", "size": 50}, grid([4, 4, 4], 800)], ids=["lake", "box"])
def test_drift_is_conservative_and_positive_at_any_peclet_number(diffusion, mesh):
    velocity = ["(y - 400)/4 + t", "(400 - x)/4", "20"][: 2 if mesh["type"] == "lake" else 3]
    u = {"diffusion": diffusion, "velocity": velocity, "initial": "where(x < 300, 1, 0)"}
    with ecofem.Simulation(make({"u": u}, mesh, 5, "imex", 1)) as simulation:
        before, total = state(simulation), totals(simulation)
        simulation.advance(5)
        assert state(simulation).min() >= 0
        assert totals(simulation) == pytest.approx(total, rel=1e-11)
        assert abs(state(simulation) - before).max() > 0.5


def test_no_flux_means_the_total_flux():
    """Drift against a wall piles up as exp(v x / D)."""
    simulation = ended(make({"u": {"diffusion": 0.1, "velocity": [1], "initial": 1}}, grid(10), 100, "imex", 5))
    u = simulation.values("u")
    np.testing.assert_allclose(u / u[0], np.exp(10 * simulation.points[:, 0]), rtol=1e-9)


@pytest.mark.parametrize("scheme", ["adr-euler", "adr-poisson"])
def test_adr_is_upwind_then_five_points_then_the_reactions(scheme):
    mesh = grid([8, 6], [4, 3], periodic=["x", "y"])
    with ecofem.Simulation(
        example("plankton", {"mesh": mesh, "parameters.W": 0.7, "time.scheme": scheme})
    ) as simulation:
        (P, Z), k, h = state(simulation).reshape(2, 6, 8), 0.05, 0.5
        simulation.step()
        P = P + k / h * 0.7 * (np.roll(P, 1, 1) - P)
        P, Z = (
            w + k * D / h**2 * (sum(np.roll(w, s, a) for s in (1, -1) for a in (0, 1)) - 4 * w)
            for w, D in ((P, 0.02), (Z, 0.2))
        )

        def rates(P, Z):
            return 0.5 * (1 - P / 1.15) - 1.15 * Z / (Z + 1.15 * P), 1.15 * P / (Z + 1.15 * P) - 0.6

        if scheme == "adr-euler":
            P, Z = np.array([P, Z]) * (1 + k * np.array(rates(P, Z)))
        else:
            Z = Z * np.exp(k * rates(P, Z)[1])
            P = P * np.exp(k * rates(P, Z)[0])
        np.testing.assert_allclose(state(simulation), np.reshape([P, Z], (2, -1)), rtol=1e-13)


def test_the_water_column_keeps_its_nutrient(tmp_path):
    summary = ecofem.run(example("water-column", {"parameters.q": 2.5, "time.end": 20}), tmp_path).summary
    assert list(summary["invariants"]) == ["N + 2.5*P"]
    invariant = summary["invariants"]["N + 2.5*P"]
    assert invariant["drift"] < 1e-11 * invariant["initial"]


@needs_data
@pytest.mark.parametrize("positive", [False, True])
def test_positivity_on_a_mesh_that_is_not_delaunay(positive):
    lake = garvies_lake("expp", "lake_nodes.txt", "lake_elements.txt")
    noise = {f"species.{name}": {"diffusion": 1, "initial": "uniform(0, 1) < 0.2"} for name in "uv"}
    with ecofem.Simulation(lake.replace(noise | {"parameters": None, "space.positive": positive})) as simulation:
        before = totals(simulation)
        simulation.step()
        assert totals(simulation) == pytest.approx(before, rel=1e-12)
        assert (state(simulation).min() >= 0) == positive
        assert any("positive: true" in warning for warning in simulation.warnings) != positive


def test_a_point_is_the_system_of_odes():
    def rate(_, y):
        u, v = y
        return u * (1 - u**2) - u * v / (1 + u), v * (u**2 / (0.2 + u**2) - 0.3)

    expected = solve_ivp(rate, (0, 10), [0.7, 0.4], rtol=1e-12, atol=1e-14, method="DOP853").y[:, -1]
    case = predator_and_prey({"type": "point"}, end=10, changes={"time.tolerance": 1e-10})
    assert final(case)[:, 0] == pytest.approx(expected, rel=1e-8)
