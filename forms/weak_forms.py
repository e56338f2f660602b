"""The UFL weak forms.

They hold no part of a model: coefficients arrive as values at quadrature points or nodes. So each form is
compiled once for each element, and serves every case.
"""

from typing import Any

import dolfinx
import numpy as np
import ufl

from .elements import Rule

# Edge by edge along the path through a block's tetrahedron. They give each of the block's twelve edges
# an equal share, so that lumped P1 is the seven-point scheme on the edges of a box too.
_PATH_SHARES = (3 / 4, 3 / 2, 3 / 4)


def measure(kind: str, mesh: Any, rule: Rule | None = None, **options: Any) -> Any:
    """`dx` or `ds`, with the quadrature `rule` if there is one."""
    if rule is not None:
        points, weights = (np.ascontiguousarray(part) for part in rule)
        options["metadata"] = {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
    return ufl.Measure(kind, domain=mesh, **options)


def load(V: Any, f: Any, dx: Any) -> Any:
    return f * ufl.TestFunction(V) * dx


def mass(V: Any, weight: Any, dx: Any) -> Any:
    return weight * ufl.TrialFunction(V) * ufl.TestFunction(V) * dx


def diffusion(V: Any, D: Any, dx: Any) -> Any:
    return D * ufl.dot(ufl.grad(ufl.TrialFunction(V)), ufl.grad(ufl.TestFunction(V))) * dx


def box_diffusion(V: Any, D: Any, dx: Any) -> Any:
    """`diffusion` on the tetrahedra of a box, averaged over the mirror images of each block's division."""
    du, dv, J = ufl.grad(ufl.TrialFunction(V)), ufl.grad(ufl.TestFunction(V)), ufl.Jacobian(V.mesh)
    path = (J[:, 0], J[:, 1] - J[:, 0], J[:, 2] - J[:, 1])
    along = (s * ufl.dot(du, e) * ufl.dot(dv, e) / ufl.dot(e, e) for s, e in zip(_PATH_SHARES, path, strict=True))
    return D * sum(along) * dx


def drift(V: Any, velocity: list[Any], dx: Any, transposed: bool = False) -> Any:
    """In conservative form, so that the natural condition is on the total flux."""
    u, v = (ufl.TrialFunction(V), ufl.TestFunction(V))[:: -1 if transposed else 1]
    return -u * ufl.dot(ufl.as_vector(velocity), ufl.grad(v)) * dx


def squared_error(u: Any, exact: Any, dx: Any) -> Any:
    return (u - exact) ** 2 * dx


def squared_gradient_error(u: Any, exact: list[Any], dx: Any) -> Any:
    difference = ufl.grad(u) - ufl.as_vector(exact)
    return ufl.dot(difference, difference) * dx


def piecewise_constant(mesh: Any, values: Any) -> Any:
    """A coefficient with one of `values` in each of this rank's cells."""
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    function.x.array[function.function_space.dofmap.list[: len(values), 0]] = values
    return function
