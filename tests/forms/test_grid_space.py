"""What is written down for a grid is what DOLFINx assembles; and the spectral radius is the true one."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import ecofem
from support import TWO_AND_THREE, grid, launch, make, predator_and_prey

GRIDS = [
    grid(7, 3),
    grid(6, 3, periodic="x"),
    grid([4, 7], [1, 9], lower=[-2, 5]),
    grid([3, 6], 2, periodic=["x", "y"]),
    grid([1, 4, 6], [1, 2, 7], periodic="z"),
]


def gap_to_dolfinx(mesh):
    from ecofem.forms import weak_forms
    from ecofem.forms.grid_space import GridSpace

    space = ecofem.Simulation(make({"u": {"initial": 1}}, mesh)).space
    assert isinstance(space, GridSpace)
    assembled = space.matrix(space.diffusion_form(1, space.dx))
    weights = space.vector(weak_forms.load(space.V, 1, space.nodal_measure("dx")))
    places = space.V.tabulate_dof_coordinates()[:, : space.dimension]
    wave = np.cos(2 * np.pi * places / np.subtract(space.habitat.grid.upper, space.habitat.grid.lower)).sum(axis=1)
    own = np.cos(2 * np.pi * space.nodes.points / np.subtract(space.habitat.grid.upper, space.habitat.grid.lower))
    pairs = [(assembled.diagonal, space.stiffness.diagonal), (assembled.off, space.stiffness.off)]
    pairs += [(weights, space.weights), (wave, space.function(own.sum(axis=1)).x.array)]
    return max(space.comm.allgather(max(abs(a - b).max() for a, b in pairs)))


@pytest.mark.parametrize("mesh", GRIDS, ids=str)
def test_weights_and_stiffness_are_those_of_dolfinx(mesh):
    assert gap_to_dolfinx(mesh) < 1e-13


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", TWO_AND_THREE)
def test_so_they_are_on_several_ranks(ranks):
    status, out, errors = launch(program=(__file__,), ranks=ranks)
    assert status == 0, errors
    assert float(out) < 1e-13


def test_a_plain_run_builds_no_mesh_and_stores_cells_that_fill_the_box(tmp_path, monkeypatch):
    monkeypatch.setattr("ecofem.meshes.generators.grid.create_mesh", None)
    result = ecofem.run(predator_and_prey(grid([2, 3, 4], [1, 2, 3])), tmp_path)
    volumes = result.to_pyvista().compute_cell_sizes()["Volume"]
    np.testing.assert_allclose(volumes, np.full(144, 6 / 144))


@pytest.mark.parametrize(
    ("mesh", "keys", "degree"),
    [
        ({"type": "lake", "size": 20}, {}, 1),
        ({"type": "lake", "size": 20}, {"diffusion": "1e-9*x", "boundary": {"shore": {"value": 0}}}, 1),
        (grid([9, 9]), {}, 2),
        (grid(300), {"diffusion": "1 + 9*(abs(x - 0.5) < 0.004)"}, 1),
    ],
)
def test_the_stable_step_follows_from_the_true_spectral_radius(mesh, keys, degree):
    system = ecofem.Simulation(
        make({"u": {"diffusion": 1, "initial": 0} | keys}, mesh, space={"degree": degree})
    ).system
    (transport,) = system.transports
    stencil = transport.operator.stencil
    matrix = csr_array((stencil.matrix.off, stencil.columns, stencil.starts)).toarray() + np.diag(
        stencil.matrix.diagonal
    )
    true = system.number(transport.scale) * abs(np.linalg.eigvals(matrix)).max()
    assert true < system.radius(0) < 1.025 * true
    assert system.radius(0) < 0.95 * system.number(transport.scale) * stencil.radius


if __name__ == "__main__":
    largest = max(map(gap_to_dolfinx, GRIDS))
    ecofem.stack.require_dolfinx().rank or print(largest)
