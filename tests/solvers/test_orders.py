"""Measured orders in time and in space."""

import numpy as np
import pytest

import ecofem
from support import SPACES, cases_for_every_scheme, final, fitting, grid, make, predator_and_prey, schemes

# `auto` takes no steps of its own: each of its methods is a scheme.
FIXED = [name for name, scheme in schemes().items() if not scheme.adaptive or "steps" in scheme.choices]


def measured_order(case, coarse):
    """Against another method at a tight tolerance, so that a scheme that converges to a wrong answer fails."""
    other = "rodas4" if case.spec.time.scheme == "dopri5" else "dopri5"
    exact = final(case.replace({"time": {"end": case.spec.time.end, "scheme": other, "tolerance": 1e-13}}))
    errors = [abs(final(case.replace({"time.step": step})) - exact).max() for step in (coarse, coarse / 2)]
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("name", FIXED)
def test_every_scheme_has_its_declared_order(name):
    scheme = schemes()[name]
    # At order 5 it takes a longer run and longer steps to keep the error above round-off.
    changes = {"time.step": 1, "time.end": 2 if scheme.order < 5 else 6} | (
        {"time.options.steps": "fixed"} if scheme.adaptive else {}
    )
    case = fitting(name, cases_for_every_scheme(grid(12, 4)), changes)
    assert measured_order(case, 1 / 64 if scheme.order < 5 else 1 / 16) == pytest.approx(scheme.order, abs=0.1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("expp", {"first": "transport"}),
        ("expp", {"reaction": "poisson-euler"}),
        ("expp", {"first": "transport", "reaction": "poisson-euler"}),
        ("symplectic-euler", {"transport": "exact"}),
        ("three-level", {"form": "published"}),
    ],
    ids=str,
)
def test_options_keep_the_order(name, options):
    case = predator_and_prey(scheme=name, step=1, changes={"time.options": options})
    assert measured_order(case, 1 / 64) == pytest.approx(schemes()[name].order, abs=0.1)


@pytest.mark.parametrize(
    ("name", "space"),
    [
        *((name, "lumped-1") for name in ("imex", "imsp1", "imsp2", "dbdf2", "expp2", "lawson-heun", "rodas4")),
        *((name, "lumped-2") for name in ("imsp2", "expp2")),
        *((name, "consistent-2") for name in ("implicit-euler", "dbdf2", "three-level", "rodas4")),
    ],
)
def test_order_when_everything_varies(name, space):
    species = {
        "u": {
            "diffusion": "0.02*(1 + x/4 + t/2)",
            "reaction": "u*(1 - u^2) - u*v/(1 + u)*(1 + sin(t)/2)",
            "source": "0.1*t",
            "initial": "0.5 + 0.2*cos(x)*sin(y)",
            "boundary": {"left": {"value": "0.5 + 0.2*sin(y) + t^2/9"}, "top": {"flux": "0.01*t"}},
        },
        "v": {
            "diffusion": 0.05,
            "velocity": ["0.02*t", 0.01],
            "reaction": "v*(u - 0.3 - 0.2*v)",
            "initial": "0.4 + 0.1*sin(x*y/4)",
            "boundary": {"bottom": {"value": "0.4 + t/9"}, "right": {"robin": {"rate": 0.1, "value": 1}}},
        },
    }
    scheme = schemes()[name]
    options = {"time.options.steps": "fixed"} if scheme.adaptive else {}
    case = make(species, grid([3, 3], 4), 1, name, 1, options, space=SPACES[space])
    assert measured_order(case, 1 / 8 if scheme.adaptive else 1 / 32) == pytest.approx(scheme.order, abs=0.1)


@pytest.mark.parametrize("space", ["consistent-1", "consistent-2"])
@pytest.mark.parametrize("side", ["left", "bottom"])
def test_imsp2_keeps_order_2_with_consistent_mass_and_held_predators(side, space):
    """On a coarse mesh and with short steps, where a term of order 1 from the boundary would show."""
    changes = {
        "species.u.boundary.left.value": "0.7 + t^2/9",
        f"species.v.boundary.{side}.value": "0.4 + 0.1*sin(x) + t/9",
    }
    case = predator_and_prey(grid([2, 2], 4), scheme="imsp2", step=1, changes=changes, space=SPACES[space])
    assert measured_order(case, 1 / 128) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("name", ["dbdf2", "three-level"])
@pytest.mark.parametrize("short", [0.4, 1e-6])
def test_shortened_steps_keep_order_2(name, short, tmp_path):
    exact, errors = final(predator_and_prey(end=2, changes={"time.tolerance": 1e-12})), []
    for n in (64, 128):
        case = predator_and_prey(end=2, scheme=name, step=1 / n, changes={"output.every": (4 + short) / n})
        errors.append(abs(ecofem.run(case, tmp_path / str(n)).field("u") - exact[0]).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_order_in_space(space, dimension, tmp_path):
    """With variable diffusion, and a value on part of the boundary."""
    degree, axes = SPACES[space]["degree"], "xyz"[:dimension]
    shape = "*".join(["sin(pi*x/2)", *(f"cos(pi*{axis})" for axis in axes[1:])])
    u = {"diffusion": "1 + x/2", "reaction": "-u", "exact": f"(1 + t)*(2 + {shape})"}
    cells = {1: [32, 64], 2: [16, 32], 3: [12, 14]}[dimension]
    case = make(
        {"u": u | {"boundary": {"left": {"value": "exact"}}}},
        grid([2] * dimension),
        0.5,
        "dbe",  # exact in time for this solution
        0.5,
        space=SPACES[space],
        convergence={"vary": "cells", "values": cells},
    )
    orders = ecofem.converge(case, tmp_path)[-1]["orders"]["u"]
    assert orders["l2"] == pytest.approx(degree + 1, abs=0.1)
    assert orders["h1"] == pytest.approx(degree, abs=0.1)


@pytest.mark.parametrize("space", SPACES)
def test_flux_and_robin_conditions_keep_the_order(space, tmp_path):
    boundary = {
        "left": {"flux": "-exact"},
        "right": {"robin": {"rate": "1 + y", "value": "exact*(1 + 1/(1 + y))"}},
        "all": {"value": "exact"},
    }
    u = {"diffusion": 1, "exact": "(1 + t)*exp(x)*(2 + sin(2*y))", "boundary": boundary}
    study = {"vary": "cells", "values": [16, 32]}
    case = make({"u": u}, grid([2, 2]), 0.5, "dbe", 0.25, space=SPACES[space], convergence=study)
    assert ecofem.converge(case, tmp_path)[-1]["orders"]["u"]["l2"] == pytest.approx(
        SPACES[space]["degree"] + 1, abs=0.1
    )


@pytest.mark.parametrize("space", SPACES)
def test_drift_keeps_the_order_where_diffusion_dominates(space, tmp_path):
    u = {"diffusion": 0.5, "velocity": ["1 + sin(2*pi*y)/2", "cos(2*pi*x)"], "exact": "(1 + t)*(2 + sin(2*pi*(x + y)))"}
    study = {"vary": "cells", "values": [24, 32]}
    case = make({"u": u}, grid([2, 2], periodic=["x", "y"]), 0.5, "dbe", 0.25, space=SPACES[space], convergence=study)
    assert ecofem.converge(case, tmp_path)[-1]["orders"]["u"]["l2"] == pytest.approx(
        SPACES[space]["degree"] + 1, abs=0.1
    )


@pytest.mark.parametrize("cells", [[7], [5, 4], [4, 3, 5]], ids=str)
def test_lumped_degree_1_is_the_finite_difference_scheme(cells):
    """A cosine is an eigenvector of the five-point scheme, corners included."""
    upper, h = [2, 3, 1][: len(cells)], np.divide([2, 3, 1][: len(cells)], cells)
    mode = "*".join(f"cos(pi*{axis}/{length})" for axis, length in zip("xyz", upper, strict=False))
    case = make({"u": {"diffusion": 1, "initial": f"2 + {mode}"}}, grid(cells, upper), 0.1, "imex", 0.1)
    with ecofem.Simulation(case) as simulation:
        before = simulation.values("u") - 2
        simulation.step()
        eigenvalue = (4 / h**2 * np.sin(np.pi / 2 / np.array(cells)) ** 2).sum()
        np.testing.assert_allclose(simulation.values("u") - 2, before / (1 + 0.1 * eigenvalue), atol=1e-11)
