"""From the `mesh` section of a case to a habitat."""

from dataclasses import replace

from mpi4py import MPI

from ecofem.configs.mesh_schema import (
    ContourMesh,
    DiscMesh,
    FileMesh,
    GridMesh,
    LakeMesh,
    MeshSpec,
    OutlineMesh,
    PointMesh,
    PolygonMesh,
    TablesMesh,
)
from ecofem.core.errors import under_key
from ecofem.core.parallel import collective_errors
from ecofem.data.gis import gis_extra

from .generators.grid import grid_habitat
from .generators.lake import lake_mesh
from .generators.shapes import disc_mesh, polygon_mesh
from .habitat import Habitat, distribute
from .limits import Budget, machine_memory
from .mesh_data import MeshData


def budget_for(comm: MPI.Comm, degree: int, species: int, refine: int) -> Budget:
    memory = sum(dict(comm.allgather((MPI.Get_processor_name(), machine_memory()))).values())
    return Budget(memory, comm.size, degree, species, refine)


def build_habitat(comm: MPI.Comm, spec: MeshSpec, budget: Budget) -> Habitat:
    with under_key("mesh"):
        if isinstance(spec, PointMesh):
            return Habitat(comm)
        if isinstance(spec, GridMesh):
            return grid_habitat(comm, spec, budget)
        data = None
        with collective_errors(comm):
            if comm.rank == 0:
                data = _read(spec, budget)
                budget.require(len(data.points), data.dimension, serial=spec.refine > 0)
                if isinstance(spec, FileMesh | TablesMesh):
                    data = _with_defects_noted(data)
                for _ in range(spec.refine):
                    data = data.refined()
        return distribute(comm, data)


def _with_defects_noted(data: MeshData) -> MeshData:
    from .defects.notes import defects

    return replace(data, notes=(*data.notes, *defects(data)))


def _read(
    spec: LakeMesh | DiscMesh | PolygonMesh | TablesMesh | FileMesh | OutlineMesh | ContourMesh, budget: Budget
) -> MeshData:
    """Each reader is imported only when it is needed, which keeps start-up short."""
    match spec:
        case LakeMesh():
            with under_key("mesh", "size"):
                return lake_mesh(spec.size, budget)
        case DiscMesh():
            return disc_mesh(spec, budget)
        case PolygonMesh():
            return polygon_mesh(spec, budget)
        case TablesMesh():
            from .readers.tables import read_tables

            return read_tables(spec)
        case FileMesh():
            from .readers.files import read_mesh_file

            return read_mesh_file(spec, budget)
        case OutlineMesh():
            from .generators.outline import mesh_outline

            return mesh_outline(spec, budget)
        case ContourMesh():
            with gis_extra(spec.raster):
                from .generators.contour import mesh_contour

            return mesh_contour(spec, budget)
