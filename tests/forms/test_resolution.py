"""Data that the mesh cannot see, and conditions on boundaries that overlap."""

import json
import math
import re

import pytest

import ecofem
from support import SPACES, TWO_AND_THREE, ended, grid, launch, make, save, totals

SQUARE = grid([16, 16])
DISC = "(x - 0.53)^2 + (y - 0.34)^2 < 0.01^2"
AREA = math.pi * 0.01**2


def release(centre, sd, count=500):
    squares = " + ".join(f"({axis} - ({at}))^2" for axis, at in zip("xyz", centre, strict=False))
    return f"{count}*exp(-({squares})/(2*{sd}^2))/(2*pi*{sd}^2)^{len(centre) / 2}"


def flux(expr):
    return {"boundary": {"left": {"flux": expr}}}


def case(u, mesh=SQUARE, end=1, **sections):
    return make({"u": {"initial": 0} | u}, mesh, end, "imex", end, **sections)


def of_the_mesh(notes):
    """Without the warnings on the step, which is of no interest here."""
    return [note for note in notes if note.startswith("species.")]


def warnings(*arguments, **sections):
    with ecofem.Simulation(case(*arguments, **sections)) as simulation:
        return of_the_mesh(simulation.warnings)


def quoted(note):
    return tuple(map(float, re.search(r"total of (\S+), but a finer quadrature gives (\S+?)\.? ", note).groups()))


NARROW = {
    "on-a-node": ({"initial": release([0.5, 0.5], 1 / 800)}, SQUARE, 500),
    "line": ({"initial": release([0.53], 1e-7)}, grid(16), 500),
    "box": ({"initial": release([0.53, 0.2, 0.9], 1 / 200)}, grid([4, 4, 4]), 500),
    "tiny": ({"initial": release([5.3e-10, 2e-10], 1e-12)}, grid([16, 16], 1e-9), 500),
    "far": (
        {"initial": release([400_053, 6_000_020], 0.1)},
        grid([16, 16], [400_100, 6_000_100], lower=[4e5, 6e6]),
        500,
    ),
    "thin-strip": ({"initial": "where(abs(x - 0.53) < 0.001, 1, 0)"}, SQUARE, 0.002),
    "two-steps": ({"initial": "tanh((x - 0.52)*1e4) - tanh((x - 0.53)*1e4)"}, grid(16), 0.02),
    "aliased": ({"initial": "sin(16*pi*x)^2"}, grid(16), 0.5),
    "in-a-reaction": ({"reaction": f"where({DISC}, 1, 0) - u"}, SQUARE, AREA),
    "window": ({"source": f"where(t > 0.7 and t < 0.70001 and {DISC}, 1, 0)"}, SQUARE, AREA),
    "moving": ({"source": release(["0.1 + 0.8*t", 0.53], 1 / 800)}, SQUARE, 500),
    "passing": ({"source": release(["1e4*(t - 0.3)", 0.53], 1 / 800)}, SQUARE, 500),
    "inlet": (flux("where(y > 0.51 and y < 0.53, 5, 0)"), SQUARE, 0.1),
    "inlet-of-one-edge": (flux("where(y >= 0.5 and y <= 0.5625, 16, 0)"), SQUARE, 1),
    "inlet-in-a-face": (flux("where((y - 0.4)^2 + (z - 0.6)^2 < 0.01^2, 1, 0)"), grid([4, 4, 4]), AREA),
}


@pytest.mark.parametrize(("u", "mesh", "total"), NARROW.values(), ids=NARROW)
def test_narrow_data_are_named_with_their_true_total(u, mesh, total):
    (note,) = warnings(u, mesh)
    assert quoted(note)[1] == pytest.approx(total, rel=0.02)


@pytest.mark.parametrize("initial", ["interpolate", "project"])
@pytest.mark.parametrize("space", SPACES)
def test_the_total_that_is_quoted_is_the_runs_own(space, initial):
    space = SPACES[space] | {"initial": initial}
    with ecofem.Simulation(case({"initial": release([0.502, 0.5], 0.008)}, grid([8, 8]), space=space)) as simulation:
        assert quoted(simulation.warnings[0]) == pytest.approx((totals(simulation)[0], 500), rel=2e-3)


@pytest.mark.parametrize("space", ["lumped-1", "consistent-2"])
@pytest.mark.parametrize("u", [{"source": release([0.502, 0.5], 0.008)}, flux(release([0, 0.502], 0.008))])
def test_the_rate_that_is_quoted_is_the_runs_own(space, u):
    simulation = ended(case(u, grid([8, 8]), space=SPACES[space]))
    assert quoted(simulation.warnings[0])[0] == pytest.approx(totals(simulation)[0], rel=1e-3)


@pytest.mark.parametrize(
    ("initial", "background", "excess"),
    [
        (f"1e8*(1 + x) + {release([0.53, 0.34], 1 / 800)}", 1.5e8, 500),
        (f"where({DISC}, 1001, 1000)", 1000, AREA),
        (f"max(1000, where({DISC}, 1001, 0))", 1000, AREA),
    ],
)
def test_a_background_hides_nothing(initial, background, excess):
    seen, finer = quoted(*warnings({"initial": initial}))
    assert (seen, finer - seen) == (pytest.approx(background), pytest.approx(excess, rel=0.02))


def test_maps_and_tables_may_scale_a_release(tmp_path):
    (tmp_path / "days.csv").write_text("t,rate\n0,0\n0.4,0\n0.401,2\n0.402,2\n0.403,0\n1,0\n")
    (tmp_path / "map.asc").write_text("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 0.5\n3 3\n3 3\n")
    parameters = {"rate": {"table": str(tmp_path / "days.csv")}, "depth": {"raster": str(tmp_path / "map.asc")}}
    (note,) = warnings({"source": f"rate*depth*where({DISC}, 1, 0)"}, parameters=parameters)
    t = float(re.search(r"t = (\S+)", note)[1])
    assert quoted(note)[1] == pytest.approx(3 * AREA * min(2, 2000 * (t - 0.4), 2000 * (0.403 - t)), rel=0.02)


@pytest.mark.parametrize(
    ("u", "words"),
    [
        ({"reaction": f"u*(1 - where({DISC}, 2, 0))"}, "though not near (0.5"),
        ({"diffusion": "where(abs(x - 0.53) < 0.01, 0.001, 1)"}, "though not near (0.5"),
        ({"boundary": {"left": {"value": "where(abs(y - 0.53) < 0.01, 1, 0)"}}}, "though not near (0, 0.5"),
        ({"initial": release([530, 340], 5)}, "outside the habitat"),
        (flux("where(x > 0.5, 1, 0)"), "off this boundary"),
    ],
)
def test_an_expression_that_is_zero_at_every_node(u, words):
    (note,) = warnings(u)
    assert "is 0 at every node" in note
    assert words in note


@pytest.mark.parametrize("cells", [[10], [10, 10], [8, 8, 8]], ids=str)
def test_ordinary_data_get_no_warning(cells):
    initials = [
        "where(x < 0.5, 1, 0)",
        "where(x <= 0.25, 1, 0)",
        "1 + tanh((x - 0.4)/0.1)",
        release([0.47] * len(cells), 0.1),
        "normal(1, 0.1)*(1 + sin(x))",
        "where(uniform(0, 1) < x, 1, 0)",
        "where(x < 0, 0, sqrt(x))",
        "off*where(x > 5, 1, 0)",
    ]
    sources = ["sin(2*pi*x)", "where(x < t, 1, 0)", f"where(t > 2, {release([0.53], 0.001)}, 0)"]
    species = [{"initial": one} for one in initials] + [{"initial": 0, "source": one} for one in sources]
    species.append({"initial": 0, "boundary": {"left": {"flux": "x*exp(t)"}, "right": {"value": "1 - x"}}})
    named = {f"u{i}": one for i, one in enumerate(species)}
    with ecofem.Simulation(make(named, grid(cells), 1, "imex", 0.1, parameters={"off": 0})) as simulation:
        assert of_the_mesh(simulation.warnings) == []


@pytest.mark.parametrize("cells", [2, 3, 4])
def test_smooth_data_on_a_coarse_mesh_get_no_warning(cells):
    for initial in ("sin(pi*x)*sin(pi*y)", "1 + sin(2*pi*x)*cos(2*pi*y)", "exp(3*x + y)"):
        assert warnings({"initial": initial}, grid([cells, cells])) == []


@pytest.fixture
def basin(tmp_path):
    """A strip of 4 by 1. Along its south side, `west` and `east` have the length 3, and `inlet` lies in both."""
    nodes = [(x, y) for y in (0, 1) for x in range(5)]
    cells = [corners for i in range(4) for corners in ((i, i + 1, i + 6), (i, i + 6, i + 5))]
    groups = {"west": [0, 1, 2, 3], "east": [1, 2, 3, 4], "inlet": [1, 2], "shore": range(10), "end": [4, 9]}
    tables = {"nodes": nodes, "cells": cells} | {name: [listed] for name, listed in groups.items()}
    paths = {name: str(tmp_path / f"{name}.txt") for name in tables}
    for name, rows in tables.items():
        (tmp_path / f"{name}.txt").write_text("\n".join(" ".join(map(str, row)) for row in rows))
    return {"type": "tables", "nodes": paths.pop("nodes"), "cells": paths.pop("cells"), "boundaries": paths}


@pytest.mark.parametrize(
    ("fluxes", "total", "words"),
    [
        ({"inlet": 5, "shore": 1}, 14, ["'inlet' is a part of 'shore'"]),
        ({"shore": 1, "inlet": 5}, 14, ["'inlet' is a part of 'shore'"]),
        ({"west": 1, "east": 5}, 16, ["The condition of 'east' holds"]),
        ({"east": 5, "west": 1}, 8, ["The condition of 'west' holds"]),
        ({"west": 2, "east": 2}, 8, []),
        ({"inlet": 5, "all": 1}, 14, []),
        ({"east": 1, "end": 5}, 8, []),
    ],
)
def test_which_of_two_conditions_holds(basin, fluxes, total, words):
    simulation = ended(case({"boundary": {name: {"flux": value} for name, value in fluxes.items()}}, basin))
    assert totals(simulation) == pytest.approx([total])
    assert all(word in note for word, note in zip(words, simulation.warnings, strict=True))


def test_an_inlet_whose_nodes_are_all_held_is_named(basin):
    (note,) = warnings({"diffusion": 1, "boundary": {"inlet": {"flux": 1}, "all": {"value": 0}}}, basin)
    assert "inlet: its flux has no effect" in note


@pytest.mark.parametrize("ranks", TWO_AND_THREE)
@pytest.mark.ranks
def test_the_warnings_are_the_same_on_any_number_of_ranks(basin, tmp_path, ranks):
    boundary = {"inlet": {"flux": "where(abs(x - 1.4) < 0.01, 1, 0)"}, "shore": {"flux": 0}}
    u = {"initial": "where(abs(x - 2.53) < 0.001, 1, 0)", "source": release(["4*t", 0.53], 0.002), "boundary": boundary}
    u["diffusion"] = f"where({DISC}, 0.1, 1)"
    script = """
import json, sys, ecofem
simulation = ecofem.Simulation(sys.argv[1])
everyones = simulation.comm.gather(simulation.warnings)
print(json.dumps(everyones) if everyones else "", end="")
"""
    path = save(case(u, basin | {"refine": 3}), tmp_path / "case.yaml")
    status, out, errors = launch(path, program=("-c", script), ranks=ranks, timeout=90)
    assert status == 0, errors
    alone = warnings(u, basin | {"refine": 3})
    assert (len(alone), list(map(of_the_mesh, json.loads(out)))) == (5, [alone] * ranks)
