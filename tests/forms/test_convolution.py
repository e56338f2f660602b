"""Dispersal kernels against their transforms, their moments and plain sums."""

import numpy as np
import pytest
from invasions import invasion, pulled_front, spread_rate
from scipy.integrate import quad
from scipy.special import erf, j0

import ecofem
from ecofem.forms.linearisation import Linearisation
from ecofem.models.symbols import T
from rough_meshes import ring, shaken, tables
from support import SPACES, ended, final, grid, make, totals


def operator(mesh, kernel, space="lumped-1"):
    """The nodes, their weights, and the convolution of nodal values."""
    from mpi4py import MPI

    from ecofem.forms.integrals import IntegralOperators
    from ecofem.studies.setup import space_of

    case = make({"u": {"initial": 0}}, mesh, kernels={"k": kernel}, space=SPACES[space])
    space = space_of(case, MPI.COMM_WORLD)
    convolution = IntegralOperators(space, {})[case.model.kernels[0]]

    def applied(values):
        convolution(values * space.weights, out := np.empty(space.nodes.count))
        return out

    return space.nodes.points, space.weights, applied


def transform(shape, radius, number, dimension):
    wave = (np.cos, j0, lambda x: np.sinc(x / np.pi))[dimension - 1]
    with_wave, whole = (
        quad(lambda r, k=k: shape(r) * r ** (dimension - 1) * wave(k * r), 0, radius, limit=900)[0] for k in (number, 0)
    )
    return with_wave / whole


KERNELS = {
    "laplace": ({"laplace": 0.3}, lambda r: np.exp(-r / 0.3), 12),
    "gaussian": ({"gaussian": 0.5}, lambda r: np.exp(-2 * r * r), 5),
    "top hat": ({"top_hat": 1.03}, lambda r: 1, 1.03),
    "cut": ({"shape": "1/(1 + r^4)", "radius": 2}, lambda r: 1 / (1 + r**4), 2),
    "jump": ({"shape": "3*(r < 0.9)"}, lambda r: 1, 0.9),
    "pole": ({"shape": "exp(-3*r)/sqrt(r)"}, lambda r: np.exp(-3 * r) / r**0.5, 12),
    "fat tail": ({"shape": "1/(1 + r^2)^3"}, lambda r: (1 + r * r) ** -3, 200),
}


@pytest.mark.parametrize(
    ("name", "dimension"),
    [
        *((name, 1) for name in KERNELS),
        *((name, 2) for name in ("laplace", "top hat", "pole")),
        *(pytest.param(name, 3, marks=pytest.mark.long) for name in ("laplace", "top hat")),
    ],
)
def test_a_wave_between_mirrors_and_round_a_periodic_axis_converges_at_order_2(name, dimension):
    (kernel, shape, radius), errors = KERNELS[name], []
    for cells in (12, 48):
        x, _, k = operator(grid([cells] * dimension, "pi", periodic=["x"]), kernel | {"edge": "reflecting"})
        wave = np.cos(2 * x).prod(axis=1)
        errors.append(np.abs(k(1 + wave) - 1 - wave * transform(shape, radius, 2 * dimension**0.5, dimension)).max())
    assert errors[1] < np.clip(errors[0] / 4**1.7, 5e-5, 2e-3)  # a coarse mesh may be right by chance


@pytest.mark.parametrize("name", ["laplace", "top hat"])
def test_order_2_on_rough_meshes(tmp_path, name):
    (kernel, shape, radius), errors = KERNELS[name], []
    for cells in (20, 80):
        points, triangles = shaken([cells] * 2)
        mesh = tables(tmp_path, f"m{cells}", np.pi * points / points.max(axis=0), triangles)
        x, weights, k = operator(mesh, kernel | {"edge": "reflecting"})
        wave = np.cos(2 * x).prod(axis=1)
        errors.append(np.sqrt((k(wave) - wave * transform(shape, radius, 8**0.5, 2)) ** 2 @ weights))
    assert errors[1] < errors[0] / 4**1.7


@pytest.mark.parametrize("space", SPACES)
def test_an_absorbing_edge_loses_what_passes_it(space):
    x, _, k = operator(grid([60, 40], [12, 2], periodic=["y"]), {"gaussian": 0.6}, space)
    kept = (erf(x[:, 0] / 0.6 / 2**0.5) + erf((12 - x[:, 0]) / 0.6 / 2**0.5)) / 2
    np.testing.assert_allclose(k(1), kept, atol=4e-3)
    np.testing.assert_allclose(k(1)[abs(x[:, 0] - 6) < 1], 1, atol=1e-13)


@pytest.mark.parametrize("kernel", [{"laplace": 0.01}, {"top_hat": 0.5}, {"shape": "1/(1 + r^3)"}])
def test_a_reflecting_edge_of_any_shape_keeps_totals_and_uniform_states(tmp_path, kernel):
    x, weights, k = operator(tables(tmp_path, "ring", *ring()), kernel | {"edge": "reflecting"})
    u, v = np.random.default_rng(0).random((2, len(x))) ** 40
    np.testing.assert_allclose(k(1), 1, rtol=1e-13)
    assert k(u) @ weights == pytest.approx(u @ weights, rel=1e-13)
    assert (v * k(u)) @ weights == pytest.approx((u * k(v)) @ weights, rel=1e-10)
    assert k(u).min() >= 0


def test_a_kernel_wider_than_a_periodic_habitat_wraps_many_times():
    x, _, k = operator(grid(200, 1, periodic=["x"]), {"laplace": 3})
    np.testing.assert_allclose(
        k(np.sin(2 * np.pi * x[:, 0])), np.sin(2 * np.pi * x[:, 0]) / (1 + 36 * np.pi**2), atol=1e-6
    )


def test_a_fat_tail_is_normalised_over_unbounded_space():
    x, _, k = operator(grid(400, 10), {"shape": "1/(1 + r^2)"})
    np.testing.assert_allclose(k(1), (np.arctan(x[:, 0]) + np.arctan(10 - x[:, 0])) / np.pi, atol=1e-4)


@pytest.mark.parametrize("cells", [[1009], [300, 7], [120, 5, 4]])
def test_tails_keep_their_digits_and_empty_ground_stays_empty(cells):
    x, _, k = operator(grid(cells, [60, 1, 1][: len(cells)]), {"gaussian": 1, "edge": "reflecting"})
    x = x[:, 0]
    ratios = (k(np.exp(-1.5 * x) * (x < 45)) * np.exp(1.5 * x))[abs(x - 23) < 13]
    assert np.ptp(ratios) < (1e-12 if len(cells) == 1 else 1e-4) * ratios[0]
    assert ratios[0] == pytest.approx(np.exp(1.5**2 / 2), rel=2e-3)
    for values in (x < 5, x == 0, (x < 30) * (-1.0) ** np.arange(len(x))):
        assert not k(values)[x > 42].any()


@pytest.mark.parametrize("generations", [pytest.param(False, marks=pytest.mark.long), True])
@pytest.mark.parametrize("kind", ["gaussian", "laplace"])
def test_spread_rates_hold_long_after_round_off_would_have_grown(kind, generations):
    speed, steepness = pulled_front(kind, 1, generations)
    found, steps = spread_rate(invasion(grid(2500, 500), kind, generations, 200, "absorbing"), steepness)
    assert found == pytest.approx(speed, rel=2e-3)
    assert steps < 600


@pytest.mark.long
def test_a_stiff_method_follows_the_front_too():
    speed, steepness = pulled_front("gaussian", 1, False)
    found, steps = spread_rate(invasion(grid(360, 120), "gaussian", False, 80, scheme="rodas4"), steepness)
    assert (found, steps < 600) == (pytest.approx(speed, rel=5e-3), True)


def test_a_kernel_may_have_any_name_and_is_its_argument_at_a_point():
    species = {"u": {"reaction": "-r*exp(u) + 0*Exp(1)", "initial": "total(2)"}}
    case = make(species, kernels={"exp": {"shape": "r"}, "total": {"top_hat": "r"}}, parameters={"r": 3})
    assert final(case)[0, 0] == pytest.approx(2 * np.exp(-3), rel=1e-3)


@pytest.mark.parametrize("mesh", [grid(40, 6), pytest.param(grid([12, 9], 6), marks=pytest.mark.long)])
def test_the_derivative_by_a_width_and_new_widths(mesh):
    def case(**parameters):
        species = {"u": {"reaction": "k(u*k(L*u)) + k(x)*u", "initial": "1 + sin(x) + k(x^2)"}}
        return make(species, mesh, 1e-3, "imex", 1e-3, kernels={"k": {"laplace": "L"}}, parameters=parameters)

    with ecofem.Simulation(case(L=0.8)) as simulation:
        system, L = simulation.system, simulation.case.model.parameters["L"]
        rate, out = system.rate(system.state.symbols, T), system.variable(2)
        slope = Linearisation(system, rate, system.state.symbols).by_parameter(L)
        kernel, found = system.weak(dict(zip(out.symbols, [*rate, *slope], strict=True))), []
        for width in (0.8001, 0.7999, 0.8):
            system.data.parameters.assign({L: width})
            kernel()
            found.append(out.values.copy())
        np.testing.assert_allclose(found[2][1], (found[0][0] - found[1][0]) / 2e-4, rtol=1e-5, atol=1e-5)
        simulation.reset({"L": 1.3})
        simulation.advance(1e-3)
        np.testing.assert_allclose(simulation.values("u"), final(case(L=1.3))[0], rtol=1e-12)


@pytest.mark.parametrize(
    ("kernel", "says"),
    [
        ({"shape": "1/(1 + r^2)"}, "in 2 dimensions it has no finite integral"),
        ({"shape": "1"}, "no finite integral"),
        ({"shape": "exp(r)"}, "no finite integral"),
        ({"shape": "1/r^2", "radius": 3}, "no finite integral.*at r = 0"),
        ({"shape": "1/(r - 0.7)^2", "radius": 3}, "no finite integral"),
        ({"shape": "1 - r", "radius": 3}, "must not be negative"),
        ({"shape": "sqrt(1 - r)"}, "undefined at r = 1"),
        ({"shape": "0"}, "zero at every distance"),
        ({"laplace": 0}, "must be positive"),
        ({"shape": "1", "radius": -1}, "must be positive"),
        ({"gaussian": "1 + x"}, "plain numbers"),
        ({"gaussian": "season"}, "plain numbers, unlike season"),
        ({"gaussian": 1, "top_hat": 1}, "exactly one"),
        ({"gaussian": 1, "radius": 1}, "only a `shape`"),
    ],
)
def test_a_bad_kernel_is_refused(kernel, says):
    with pytest.raises(ecofem.InputError, match=f"kernels.k.*{says}"):
        ended(make({"u": {"initial": "k(x)"}}, grid([4, 4]), kernels={"k": kernel}, parameters={"season": "sin(t)"}))


@pytest.mark.parametrize(
    ("name", "reaction", "says"),
    [
        ("u", "u", "has this name"),
        ("k", "k*u", "stands alone"),
        ("k", "k(u, u)", "1 argument"),
        ("seeds", "seed(u)", "seeds"),
    ],
)
def test_a_bad_call_is_refused(name, reaction, says):
    with pytest.raises(ecofem.InputError, match=says):
        make({"u": {"reaction": reaction, "initial": 1}}, grid(4), kernels={name: {"laplace": 1}})


@pytest.mark.parametrize(("width", "warned"), [(1e-9, True), (0.05, True), (0.2, False)])
def test_a_kernel_narrower_than_the_mesh_gets_a_warning_and_invents_no_mass(width, warned):
    kernels = {"k": {"gaussian": width, "edge": "reflecting"}}
    simulation = ended(make({"u": {"initial": "k(x)"}}, grid([10, 10]), kernels=kernels))
    assert any("narrower than the mesh" in one for one in simulation.warnings) == warned
    assert totals(simulation) == pytest.approx(0.5, rel=1e-13)
