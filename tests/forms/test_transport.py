"""Transport off grids: it keeps totals and uniform states, converges, and does not join separate pieces."""

import numpy as np
import pytest

import ecofem
from rough_meshes import blocks, ponds, ring, shaken, tables
from support import SPACES, ended, final, make, state, totals

MESHES = {"obtuse": shaken([6, 6]), "ring": ring(), "tetrahedra": shaken([3, 3, 3]), "right": blocks([4, 4])}
ROUGH = "(1 + t)*exp(2*x) + where(sin(9*x + 7*y + 20*t) > 0.3, 1e4, 0)"


def rate(case, t=0.0):
    """The matrix of the first species' transport, and the weights of the nodes."""
    with ecofem.Simulation(case) as simulation:
        space, transport = simulation.system.space, simulation.system.transports[0]
        transport.operator.update(t)
        matrix = np.diag(transport.operator.stencil.matrix.diagonal)
        matrix[space.pattern.rows, space.pattern.columns] = transport.operator.stencil.matrix.off
        return matrix, space.weights, transport.operator.monotone


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("name", MESHES)
def test_rough_coefficients_keep_uniform_states_and_totals(name, space, tmp_path):
    velocity = ["sin(5*y - t)", "where(x > 0.4, 3, -1)*t", "x"][: MESHES[name][0].shape[1]]
    species = {
        "u": {"diffusion": ROUGH, "initial": 1},
        "v": {"diffusion": ROUGH, "velocity": velocity, "initial": "2 + sin(3*x)"},
    }
    case = make(species, tables(tmp_path, name, *MESHES[name]), 0.1, "imex", 0.05, space=SPACES[space])
    with ecofem.Simulation(case) as simulation:
        before = totals(simulation)
        simulation.advance(0.1)
        np.testing.assert_allclose(simulation.values("u"), 1, rtol=1e-9)
        np.testing.assert_allclose(totals(simulation), before, rtol=1e-9)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("name", ["obtuse", "ring", "tetrahedra"])
def test_a_flow_without_divergence_keeps_a_uniform_state(name, space, tmp_path):
    velocity = ["(1 + t)*x^2 + (y - t)^2", "-2*(1 + t)*x*y + cos(t)", "x*y"][: MESHES[name][0].shape[1]]
    u = {"diffusion": "0.1*exp(2*x)", "velocity": velocity, "initial": 1, "boundary": {"all": {"value": 1}}}
    case = make({"u": u}, tables(tmp_path, name, *MESHES[name]), 1, "imex", 0.5, space=SPACES[space])
    np.testing.assert_allclose(final(case), 1, rtol=1e-11)


@pytest.mark.parametrize("name", ["obtuse", "ring", "tetrahedra"])
def test_the_operator_goes_to_that_of_no_drift(name, tmp_path):
    mesh, dimension = tables(tmp_path, name, *MESHES[name]), MESHES[name][0].shape[1]

    def matrix(speed):
        u = {"diffusion": "2 + x", "velocity": [f"{speed}*(1 + y)", speed, 0][:dimension], "initial": 1}
        return rate(make({"u": u}, mesh))[0]

    still = matrix(0)
    for speed in (1e-2, 1e-9):
        assert 0 < abs(matrix(speed) - still).max() < speed * abs(still).max()


@pytest.mark.parametrize("speed", [0, 1, 10, 30, 1000])
def test_drift_is_stable_and_monotone_tells_the_signs(speed, tmp_path):
    u = {"diffusion": 1, "velocity": [speed, f"{speed}*x", 0], "initial": 1}
    matrix, weights, monotone = rate(make({"u": u}, tables(tmp_path, "cube", *MESHES["tetrahedra"])))
    assert abs(weights @ matrix).max() < 1e-13 * abs(matrix).max()
    assert np.linalg.eigvals(matrix).real.max() < 1e-12 * abs(matrix).max()
    assert monotone == (matrix - np.diag(np.diag(matrix)) >= 0).all()
    assert monotone == (speed > 1) or speed in (10, 30)


def test_a_velocity_in_separate_factors_is_the_same_velocity(tmp_path):
    mesh = tables(tmp_path, "obtuse", *MESHES["obtuse"])
    whole, apart = (
        rate(make({"u": {"diffusion": 0.1, "velocity": [v, "t"], "initial": 1}}, mesh), 0.7)[0]
        for v in ("t*(2 + sin(y - t))", "t*(2 + sin(y)*cos(t) - cos(y)*sin(t))")
    )
    np.testing.assert_allclose(apart, whole, atol=1e-12)


def test_cells_that_cancel_seed_no_negative_density(tmp_path):
    mesh = tables(tmp_path, "ring", *ring())
    matrix, _, monotone = rate(make({"u": {"diffusion": 1, "initial": 1}}, mesh))
    assert monotone
    assert ((matrix != 0).sum(axis=1) <= 5).all()


def test_right_angles_keep_the_narrow_stencil(tmp_path):
    with ecofem.Simulation(
        make({"u": {"diffusion": 1, "initial": 1}}, tables(tmp_path, "cube", *blocks([3] * 3)))
    ) as one:
        assert np.diff(one.system.space.pattern.starts).max() == 6


def test_drift_has_order_2_on_tetrahedra(tmp_path):
    u = {"diffusion": 1, "velocity": ["2 + y", 1, "x*z"], "exact": "(1 + t)*(2 + sin(2*x + y)*cos(2*z))"}
    errors = []
    for n in (8, 16):
        mesh = tables(tmp_path, n, *shaken([n] * 3))
        end = ended(make({"u": u | {"boundary": {"all": {"value": "exact"}}}}, mesh, 0.5, "dbe", 0.5))
        x, y, z = end.points.T
        error = end.values("u") - 1.5 * (2 + np.sin(2 * x + y) * np.cos(2 * z))
        errors.append(np.sqrt(error**2 @ end.system.space.weights))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


JUMPS = {"coefficient": 0.1, "order": 1.5, "operator": "spectral"}


@pytest.mark.parametrize(
    ("scheme", "space", "petsc"),
    [
        *(("imex", space, {}) for space in SPACES),
        *((scheme, "lumped-1", {}) for scheme in ("auto", "rodas4", "expp2", "imsp2", "dbdf2")),
        ("imex", "lumped-1", {"ksp_type": "gmres", "pc_type": "gamg"}),
        ("imsp2", "consistent-1", {"ksp_type": "gmres", "pc_type": "jacobi"}),
    ],
    ids=str,
)
@pytest.mark.long
def test_separate_ponds_exchange_nothing(scheme, space, petsc, tmp_path):
    start = "where(x < 0.5, 0.5, where(x < 1.5, 0.1, 0))"
    species = {
        "u": {"diffusion": JUMPS, "reaction": "u*(1 - u)", "initial": start},
        "v": {"diffusion": 50, "velocity": [1, "x"], "reaction": "v*(u - v)", "initial": start},
    }
    mesh = tables(tmp_path, "ponds", *ponds([3, 3]))
    end = ended(make(species, mesh, 0.04, scheme, 0.02, space=SPACES[space], solver={"petsc": petsc}))
    assert not state(end)[:, end.points[:, 0] > 1.5].any()
    assert state(end)[:, end.points[:, 0] < 1.5].min() > 0


def test_each_pond_keeps_its_own_total_beside_one_that_leaks(tmp_path):
    points, cells = ponds([4, 4], (1, 1e-2, 1))
    np.savetxt(tmp_path / "outlet.txt", np.flatnonzero(points[:, 0] == 0), fmt="%d")
    mesh = tables(tmp_path, "ponds", points, cells) | {"boundaries": {"outlet": str(tmp_path / "outlet.txt")}}
    u = {"diffusion": JUMPS, "initial": "where(x < 3, x + y, 1e-20*(1 + y))", "boundary": {"outlet": {"value": 0}}}
    with ecofem.Simulation(make({"u": u}, mesh, 1, "imex", 0.25)) as simulation:
        pond, weights = (simulation.points[:, 0] // 2).astype(int), simulation.system.space.weights
        before = np.bincount(pond, weights * simulation.values("u"))
        simulation.advance(1)
        kept = np.bincount(pond, weights * simulation.values("u")) / before
    assert kept[0] < 0.95
    np.testing.assert_allclose(kept[1:], 1, rtol=1e-11)
