"""A case, set up to be stepped."""

import gc
from collections.abc import Iterator
from functools import partial
from typing import Any, Self

from mpi4py import MPI

import sympy as sp
from petsc4py import PETSc

import ecofem.solvers.schemes  # noqa: F401  (registers them)
from ecofem.configs.case import Case, CaseLike
from ecofem.configs.mesh_schema import PointMesh
from ecofem.configs.usage import doubtful_commas, unused_parameters
from ecofem.forms.data import Data
from ecofem.forms.initial import interpolate_initial
from ecofem.forms.resolution import unresolved_data
from ecofem.forms.space import Space
from ecofem.forms.system import System
from ecofem.meshes.build import budget_for, build_habitat
from ecofem.meshes.data import Floats
from ecofem.meshes.habitat import adopt
from ecofem.meshes.parallel import Collective
from ecofem.models.errors import EcofemError, InputError, listing, suggestion, under_key
from ecofem.models.symbols import COORDINATES, plain_name
from ecofem.solvers.checks.domain import DomainWatch, require_defined
from ecofem.solvers.checks.fixed_step import FixedStepWatch
from ecofem.solvers.checks.sampling import Grid
from ecofem.solvers.loop import Loop, require_stable
from ecofem.solvers.needs import Problem
from ecofem.solvers.projection import project_initial
from ecofem.solvers.scheme import Scheme, select
from ecofem.solvers.settings import Settings
from ecofem.solvers.spectral import SpectralOperator

from .schedule import Schedule


def scheme_of(case: Case) -> type[Scheme]:
    spec = case.spec
    spatial = not isinstance(spec.mesh, PointMesh)
    problem = Problem(case.model, spec.space.degree, spec.space.mass == "lumped") if spatial else Problem(case.model)
    with case.located():
        return select(spec.time.scheme, spec.time.step is not None, problem)


def space_of(case: Case, comm: MPI.Comm, mesh: Any = None) -> Space:
    spec = case.spec
    with case.located():
        budget = budget_for(comm, spec.space.degree, len(spec.species), spec.mesh.refine)
        habitat = build_habitat(comm, spec.mesh, budget) if mesh is None else adopt(mesh)
        return Space(habitat, spec.space.degree, spec.space.mass == "lumped")


class Spaces:
    """Builds the space of a case, or hands out one that an equal mesh already has. It keeps the last `most`."""

    def __init__(self, comm: MPI.Comm, most: int = 100) -> None:
        self._comm, self._most = comm, most
        self._built: dict[str, Space] = {}

    def of(self, case: Case) -> Space:
        key = repr((case.spec.mesh, case.spec.space.degree, case.spec.space.mass))
        if key not in self._built:
            if len(self._built) >= self._most:
                del self._built[next(iter(self._built))]
            self._built[key] = space_of(case, self._comm)
        return self._built[key]


def system_of(case: Case, space: Space, settings: Settings, to_run: bool = True) -> System:
    """The discrete system, in its initial state. If it is `to_run`, its reactions must be defined there."""
    spec = case.spec
    with case.located():
        if spec.space.positive and not space.lumped_p1:
            raise InputError("only lumped degree 1 can be made positive", ("space", "positive"))
        data = Data(space, case.model, spec.parameters, spec.time.end, spec.seed)
        system = System(case.model, space, data, partial(SpectralOperator, settings), spec.space.positive)
        interpolate_initial(system, spec.time.end)
        if to_run:
            require_defined(system, spec.time.end)
        if spec.space.initial == "project" and space.dimension:
            project_initial(system)
    return system


class Simulation(Collective):
    """Steps a case under a script's control. All ranks of `comm` make the same calls.

    `mesh` is a DOLFINx mesh to use in place of the case's; it brings its own communicator.
    """

    def __init__(self, case: CaseLike, comm: MPI.Comm | None = None, mesh: Any = None) -> None:
        case = Case.of(case)
        scheme_of(case)  # before the mesh, which can take long
        self._start(case, space_of(case, (comm or MPI.COMM_WORLD) if mesh is None else mesh.comm, mesh))

    @classmethod
    def _on(cls, case: Case, space: Space, stable: bool = True, scheme: type[Scheme] | None = None) -> Self:
        """A simulation on a space that was built before. Unless `stable`, it is to be analysed and never stepped."""
        simulation = cls.__new__(cls)
        simulation._start(case, space, stable, scheme)
        return simulation

    def _start(self, case: Case, space: Space, stable: bool = True, scheme: type[Scheme] | None = None) -> None:
        self.case, self.comm, spec, kind = case, space.comm, case.spec, scheme or scheme_of(case)
        self._settings = Settings(spec.solver.tolerance, spec.solver.petsc)
        try:
            self._system = system_of(case, space, self._settings, stable)
            with case.located():
                self._notes, projected = list(_remarks(case, self._system)), spec.space.initial == "project"
                self._unresolved = unresolved_data(self._system, spec.time.end, projected) if stable else []
                self._scheme = kind(self._system, self._settings, kind.resolve_options(spec.time.options))
                if stable:
                    require_stable(self._scheme, spec.time.step, spec.time.end)
                self._loop = Loop(self._scheme, self._scheme.clock(spec.time.step, spec.time.tolerance, spec.time.end))
                if stable:
                    self._add_watches()
        except EcofemError:
            self._settings.close()
            raise

    def _add_watches(self) -> None:
        loop, scheme, case, time = self._loop, self._scheme, self.case, self.case.spec.time
        loop.domain = DomainWatch(
            self._system, time.end, self._system.monotone and not scheme.takes_fixed_steps, loop.seen
        )
        if scheme.takes_fixed_steps and time.step:
            schedule, forcings = Schedule.of(case.spec.output, time.end), case.model.forcings
            if case.objective and self._system.data.stored:  # the run under an optimal effort
                forcings = [*forcings, *((("control", "running_cost"), e) for e in case.objective.running.values())]
            grid = Grid(schedule.frames, schedule.series_every, scheme.samples)
            loop.fixed_step = FixedStepWatch(scheme, time.step, grid, forcings, loop.seen)

    @property
    def time(self) -> float:
        return self._loop.time

    @property
    def steps(self) -> int:
        return self._loop.steps

    @property
    def points(self) -> Floats:
        """The coordinates of this rank's nodes."""
        return self._system.space.nodes.points

    def values(self, name: str) -> Floats:
        """A copy of a species' densities at `points`."""
        return self._row(name).copy()

    def function(self, name: str) -> Any:
        """A copy of a species as a DOLFINx function."""
        if not self._system.space.dimension:
            raise InputError("a case without space has no DOLFINx functions; use `values`")
        function = self._system.space.function(self._row(name))
        function.name = name
        return function

    def step(self) -> float:
        """Take one step, unless the end has been reached. Returns the time."""
        if self.time < self.case.spec.time.end:
            with self.case.located():
                self._loop.step(self.case.spec.time.end)
        return self.time

    def advance(self, time: float) -> None:
        """Step until exactly `time`."""
        if not self.time <= time <= self.case.spec.time.end:
            raise InputError(
                f"cannot advance from t = {self.time:g} to {time:g}; the end is {self.case.spec.time.end:g}"
            )
        with self.case.located():
            self._loop.advance(time)

    @property
    def warnings(self) -> list[str]:
        found, loop = [*self._notes, *self._unresolved, *self._system.notes, *self._scheme.notes], self._loop
        found += [
            *(loop.fixed_step.warnings if loop.fixed_step else ()),
            *(loop.domain.warnings() if loop.domain else ()),
        ]
        for name, (first, lowest) in self._loop.negative.items():
            found.append(
                f"{name} turned negative at t = {first:.6g}, and fell to {lowest:.3g}. It was not clipped. "
                + self._cause_of_negatives(first)
            )
        if self.steps and (unused := self._settings.unused_options()):
            found.append(f"No solver of this run used the PETSc option(s) {listing(unused)}. Check the spelling.")
        return found

    def _cause_of_negatives(self, first: float) -> str:
        if first == 0:
            return "The initial values are negative."
        if not self._system.space.lumped_p1:
            return "Only lumped degree 1 can rule this out; a finer mesh or a smaller step reduces it."
        if not self._system.monotone:
            return (
                "Some edges couple with the wrong sign, as on obtuse triangles and most tetrahedra; "
                "`space: {positive: true}` limits them."
            )
        if not (watch := self._loop.fixed_step) or not watch.positive_step:
            return "The equations take it there."
        return (
            f"Unless the equations allow it, use a step of at most {watch.positive_step:g}, or a positive scheme such "
            "as expp2."
        )

    def _row(self, name: str) -> Floats:
        if name not in (names := self.case.model.names):
            raise InputError(f"unknown species {name!r}. {suggestion(name, names)}")
        return self._system.state.values[names.index(name)]

    def close(self) -> None:
        """Free the solvers. It is collective."""
        self._settings.close()


def free_garbage(comm: MPI.Comm, thoroughly: bool = False) -> None:
    """PETSc destroys the parallel objects that Python has dropped only when all ranks ask for it together."""
    gc.collect(2 if thoroughly else 1)
    PETSc.garbage_cleanup(comm)


def _remarks(case: Case, system: System) -> Iterator[str]:
    """What a user should know of how the case was read."""
    written = case.to_dict()
    yield from (*system.space.habitat.notes, *system.data.notes, *doubtful_commas(written))
    yield from (note for boundary in system.boundaries for note in boundary.notes)
    yield from (f"parameters.{name}: {why}" for name, why in unused_parameters(case.spec, written).items())
    absent, dimension = set(COORDINATES[system.space.dimension :]), system.space.dimension
    for species in system.model.species:
        used = sp.Tuple(
            *(expr for key, expr in species.expressions() if dimension or key[2] in ("reaction", "source", "initial"))
        )
        if axes := sorted(map(plain_name, used.free_symbols & absent)):
            with under_key("species", species.name, "exact"):
                if species.exact is not None:
                    raise InputError(f"the mesh has no axis {listing(axes)}")
            yield f"The mesh has no axis {listing(axes)}; for {species.name} it is taken as 0."
