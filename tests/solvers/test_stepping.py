"""The lowering of equations to passes, and what plugs into the time loop."""

import importlib
from typing import ClassVar

import numpy as np
import pytest

import ecofem
from ecofem.codegen.passes import Loop, Rate, Solve, Sum
from ecofem.solvers.stepping.adaptive import AdaptiveScheme
from ecofem.studies.setup import space_of
from support import final, grid, make, predator_and_prey, state


def lowered(scheme, mesh=None):
    scheme = ecofem.Simulation(predator_and_prey(mesh, scheme=scheme, step=0.01)).scheme
    return scheme, [type(one) for one in scheme.builder.passes(scheme.equations(scheme.step))]


@pytest.mark.parametrize(
    ("name", "passes"),
    [
        ("explicit-euler", [Loop]),
        ("imex", [Loop, Solve, Solve]),
        ("adr-euler", [Loop, Loop, Loop]),
        ("dopri5", [Rate, *[Sum, Rate] * 6, Sum]),
        ("rodas4", [Solve, *[Sum, Solve] * 5, Sum]),
    ],
)
def test_equations_become_passes(name, passes):
    assert lowered(name)[1] == passes


def test_plans_are_fused_and_share_their_memory():
    dopri, _ = lowered("dopri5")
    assert [bool(one.then) for one in dopri.plan.passes if isinstance(one, Rate)] == [False, *[True] * 6]
    assert len({dopri.plan.storage(one) for each in dopri.plan.passes for one in each.states}) <= 2 + 8
    assert len(lowered("adr-euler")[0].plan) == 2
    assert len(lowered("lawson-heun", {"type": "point"})[0].plan) == 1


def under(scheme, case):
    simulation = ecofem.Simulation.on(case, space_of(case, ecofem.stack.require_dolfinx()), scheme=scheme)
    simulation.advance(case.spec.time.end)
    return simulation


class HeunEuler(AdaptiveScheme):
    name, order, power, choices = "heun-euler", 2, 2, {}

    def equations(self, s):
        first, guess, second = (s.stage(s.old) for _ in range(3))
        yield ecofem.Equation(first, s.rate(s.old, s.t0))
        yield ecofem.Equation(guess, s.old + s.k * first)
        yield ecofem.Equation(second, s.rate(guess, s.t1))
        yield ecofem.Equation(s.new, s.old + s.k / 2 * (first + second))
        yield ecofem.Equation(s.error, s.k / 2 * (second - first))


def test_an_adaptive_method_is_a_few_equations():
    np.testing.assert_allclose(state(under(HeunEuler, predator_and_prey())), final(predator_and_prey()), rtol=1e-5)


class Heun(ecofem.Scheme):
    name, order = "heun", 2
    choices: ClassVar = {}

    def equations(self, s):
        w, guess = s.old, s.stage(s.old)
        yield ecofem.Equation(guess, w + s.k * s.L(w, s.t0))
        yield ecofem.Equation(s.new, w + s.k / 2 * (s.L(w, s.t0) + s.L(guess, s.t1)))


def test_one_formula_may_hold_an_operator_at_two_times():
    case = make({"u": {"diffusion": "0.01*(1 + 9*x*t)", "initial": "cos(pi*x)"}}, grid(6))
    exact = final(case.replace({"time.tolerance": 1e-10}))
    errors = [abs(state(under(Heun, case.replace({"time.step": k}))) - exact).max() for k in (0.02, 0.01)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "path",
    [
        "solvers.splitting.ReactionScheme",
        "solvers.multistep.TwoStep",
        "solvers.scheme.Scheme",
        "solvers.scheme.register",
        "solvers.notation.Equation",
        "models.errors.InputError",
    ],
)
def test_the_paths_of_the_first_release_still_lead_there(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(f"ecofem.{module}"), name) is getattr(ecofem, name)


def test_a_scheme_written_for_the_first_release():
    from ecofem.meshes.parallel import on_root, together
    from ecofem.solvers import needs
    from ecofem.solvers.splitting import ReactionScheme

    class Exponential(ReactionScheme):
        name = "exponential"

        @classmethod
        def react(cls, s, w, W, k, t):
            yield from s.grown(W, w, lambda _: k * s.rho(w, t))

    Exponential.needs = (needs.PER_CAPITA, ecofem.needs.LUMPED)
    simulation = under(Exponential, make({"u": {"diffusion": 1, "reaction": "-2*u", "initial": 1}}, grid(3), step=0.5))
    with together(simulation.comm):
        assert on_root(simulation.comm, lambda: simulation.values("u")) == pytest.approx(np.exp(-2))


def test_groups_stay_groups_when_they_are_joined():
    from ecofem.solvers.stepping.notation import Group

    u, v = Group({0: 1}), Group({1: 2})
    assert (u | v) + 2 * ({0: 1} | v) == {0: 3, 1: 6}
    assert -((u | v).copy() ** 2) == {0: -1, 1: -4}
