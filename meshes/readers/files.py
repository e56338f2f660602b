"""A mesh from a file that a mesher wrote."""

from dataclasses import replace

from ecofem.configs.mesh_schema import FileMesh
from ecofem.configs.text import require_file
from ecofem.core.errors import InputError

from ..limits import Budget
from ..mesh_data import MeshData
from .elements import simplex_mesh
from .gmsh_files import mesh_geo, read_msh

_XDMF = (".xdmf", ".xmf")


def read_mesh_file(spec: FileMesh, budget: Budget) -> MeshData:
    path, suffix = spec.path, spec.path.suffix.lower()
    require_file(path)
    if suffix not in (".msh", ".geo", *_XDMF):
        raise InputError(
            f"{path}: a mesh file ends in .msh, .geo or .xdmf. For a coastline use `type: outline`, "
            "and for text tables `type: tables`"
        )
    if spec.size is not None and suffix != ".geo":
        raise InputError(f"{path}: this is a finished mesh, so it takes no `size`. Use `refine` for a finer one")
    if spec.facets is not None and suffix not in _XDMF:
        raise InputError(f"{path}: only an .xdmf mesh takes `facets`; here physical groups name the boundaries")
    try:
        if suffix == ".msh":
            points, blocks, notes = read_msh(path, budget)
        elif suffix == ".geo":
            points, blocks, notes = mesh_geo(path, spec.size, budget)
        else:
            from .xdmf import read_xdmf  # only this format needs h5py

            (points, blocks), notes = read_xdmf(path, spec.facets), []
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    mesh = simplex_mesh(points, blocks, str(path))
    return replace(mesh, notes=(*notes, *mesh.notes))
