"""The fused step and the plain one agree to round-off, on every kind of mesh and boundary, on any number of ranks."""

import math
import subprocess
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecofem
from support import TWO_AND_THREE, grid, launch, make, predator_and_prey

LAKE = {"type": "lake", "size": 25}
EDGES = {"left": {"value": 0.4}, "right": {"flux": 0.01}, "top": {"robin": {"rate": 0.1, "value": 0.5}}}
WAVES = "1 + sin(3*x + 2*y + z)/2"


def cases():
    def plain(mesh, **keys):
        changes = {"species.u.initial": WAVES} | {f"species.u.{key}": value for key, value in keys.items()}
        return predator_and_prey(mesh, end=0.5, scheme="dopri5", changes=changes)

    five = {f"s{i}": {"diffusion": 0.01 * i, "initial": f"({WAVES})/{i + 3}"} for i in range(5)}
    forced = "u*(1 - u)/(1 + exp(900*(x - 3))) + sin(9*t)^2 - where(u > 1.2, u/2, 0)"
    return {
        "line": plain(grid(150, 9)),
        "ring": plain(grid(150, 9, periodic="x")),
        "rectangle": plain(grid([23, 60], [4, 9])),
        "torus": plain(grid([23, 60], [4, 9], periodic=["x", "y"])),
        "box": plain(grid([11, 8, 45], [2, 2, 9], periodic="y")),
        "boundaries and drift": plain(grid([23, 60], [4, 9]), boundary=EDGES, velocity=[0.3, -0.1]),
        "a changing sign": plain(grid([23, 60], [4, 9]), initial="sin(3*x + y)"),
        "lake": plain(LAKE, diffusion="x/5", boundary={"island": {"value": 1}}),
        "degree 2": plain(grid([9, 30], [4, 9])).replace({"space.degree": 2}),
        "five species": make(five, grid([23, 60], [4, 9]), 0.5, "dopri5", model="competition"),
        "forcing, overflow and a threshold": plain(grid(150, 9), reaction=forced, diffusion="0.02*(1 + t)"),
    }


def difference(case, smallest_block=16):
    """Small blocks give a small mesh as many as a large one has."""
    found = []
    for fewest in (0, math.inf):
        limits = {"sweeping.FEWEST_UNKNOWNS": fewest, "sweeping.LARGEST_RIM": math.inf}
        with ExitStack() as stack:
            for name, value in limits.items():
                stack.enter_context(mock.patch(f"ecofem.solvers.stepping.{name}", value))
            stack.enter_context(mock.patch("ecofem.forms.layout.SMALLEST_BLOCK", smallest_block))
            simulation = stack.enter_context(ecofem.Simulation(case))
            simulation.advance(case.spec.time.end)
            assert (simulation.scheme.plan.fused() is not None) == (fewest == 0)
        found.append((simulation.steps, simulation.system.state.values))
    (steps, fused), (same, plain) = found
    assert steps == same > 3
    return max(simulation.comm.allgather(abs(fused - plain).max()))


@pytest.mark.parametrize("name", cases())
def test_on_one_rank(name):
    assert difference(cases()[name]) < 1e-12


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", TWO_AND_THREE)
@pytest.mark.long
def test_on_several_ranks(ranks):
    status, out, errors = launch(program=(__file__,), ranks=ranks, timeout=250)
    assert status == 0, errors
    assert np.array(out.split(), dtype=float) == pytest.approx(np.zeros(len(cases())), abs=1e-12)


@settings(max_examples=15)
@given(st.integers(1, 30), st.integers(1, 30), st.sets(st.sampled_from("xy")), st.integers(1, 90))
def test_on_grids_of_any_shape(across, along, periodic, smallest_block):
    mesh = grid([across, along], [across / 5, along / 7], periodic=sorted(periodic))
    case = make({"u": {"diffusion": 0.1, "reaction": "-u", "initial": WAVES}}, mesh, 0.5, "dopri5")
    assert difference(case, smallest_block) < 1e-12


def test_a_uniform_density_stays_exactly_as_it_is():
    case = make({"u": {"diffusion": 0.7, "initial": 0.1}}, grid([30, 20, 20], [3, 2, 2]), 0.1, "dopri5")
    with ecofem.Simulation(case) as simulation:
        simulation.advance(0.1)
        assert simulation.scheme.plan.fused()
        assert (simulation.values("u") == 0.1).all()


def test_a_grid_needs_no_matrix_and_every_stage_is_vectorised(monkeypatch, tmp_path):
    from ecofem.codegen import compiler
    from ecofem.forms import wavefront

    sources = []
    monkeypatch.setattr(wavefront, "compile_c", lambda source: sources.append(source) or compiler.compile_c(source))
    ecofem.Simulation(predator_and_prey(grid([99, 99], 40))).close()
    (source,) = sources
    assert source.count("void formula") == 7  # a stage has a second formula if any row must be read
    command = [*compiler.compiler(), *compiler._FLAGS, "-fopt-info-vec", "-x", "c", "-", "-o", tmp_path / "a.so"]
    done = subprocess.run(command, input=source, text=True, capture_output=True, check=False)
    if done.returncode:
        pytest.skip("only GCC gives this report")
    assert len({line.split(":")[1] for line in done.stderr.splitlines() if "loop vectorized" in line}) == 7


if __name__ == "__main__":
    world = ecofem.stack.require_dolfinx()
    for case in cases().values():
        gap = difference(case)
        world.rank or print(gap)
