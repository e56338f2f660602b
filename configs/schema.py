"""The keys of a case file, and what each may hold."""

import math
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from ecofem.models.catalogue import CATALOGUE
from ecofem.models.fluxes import FLUXES

from .data_schema import ParameterSpec
from .ensemble_schema import EnsembleSpec
from .fields import (
    Count,
    Duration,
    Formula,
    Number,
    Positive,
    Section,
    Text,
    Time,
    Whole,
    at_least,
    by_shape,
    choose,
    for_each_axis,
    key,
    one_of,
    or_single,
    refuse,
)
from .fit_schema import FitSpec
from .kernel_schema import KernelSpec
from .longrun_schema import PersistenceSpec, SteadySpec
from .management import EventSpec, MeasureSpec
from .mesh_schema import MeshSpec
from .noise_schema import NoiseSpec
from .time_schema import TimeSpec, Tolerance

CASE_FORMAT = 1
UNBOUNDED = 1e30


def _degree(value: int) -> int:
    if value not in (1, 2):
        raise refuse(f"must be 1 or 2, not {value}")
    return value


def _version(value: Any) -> Any:
    if value != CASE_FORMAT:
        raise refuse(f"this release reads cases of version {CASE_FORMAT}, not {value}")
    return value


class SpaceSpec(Section):
    """The finite elements."""

    degree: Annotated[Whole, AfterValidator(_degree)] = key("The polynomial degree, 1 or 2.", 1)
    mass: Annotated[Literal["lumped", "consistent"], one_of("mass", "lumped", "consistent")] = key(
        "Lumped mass takes reactions at the nodes; consistent mass integrates them.", "lumped"
    )
    initial: Annotated[Literal["interpolate", "project"], one_of("way", "interpolate", "project")] = key(
        "How initial values reach the nodes: by their value there, or by L2 projection.", "interpolate"
    )
    positive: bool = key("Limit the edges that would make a density negative (lumped degree 1).", False)


class RobinSpec(Section):
    """An exchange with the outside: the inward flux is `rate * (value - density)`."""

    rate: Formula = key("The rate of exchange, not negative.")
    value: Formula = key("The density outside.", 0)


class ConditionSpec(Section):
    """The condition on one boundary. It takes exactly one key."""

    value: Formula | None = key("The density there; `exact` takes it from the exact solution.", None)
    flux: Formula | None = key("The total inward flux.", None)
    robin: RobinSpec | None = key("An exchange with the outside.", None)

    @model_validator(mode="after")
    def _just_one(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise refuse("give exactly one of value, flux and robin")
        return self


class FractionalSpec(Section):
    """Fractional diffusion."""

    coefficient: Formula = key("The diffusion coefficient.")
    order: Number = key("In (1, 2] for `riesz`, and in (0, 2] for `spectral`.", 2.0)
    operator: Annotated[Literal["riesz", "spectral"], one_of("operator", "riesz", "spectral")] = key(
        "`riesz` on uniform grids, or `spectral` on any mesh.", "riesz"
    )
    edge: Annotated[Literal["absorbing", "reflecting"], one_of("edge", "absorbing", "reflecting")] = key(
        "For `riesz`: whether jumps past the edge are lost or mirrored.", "absorbing"
    )

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        lowest = 1 if self.operator == "riesz" else 0
        if not lowest < self.order <= 2:
            raise refuse(f"must lie in ({lowest}, 2] for {self.operator}, not {self.order:g}", "order")
        if self.operator == "spectral" and "edge" in self.model_fields_set:
            raise refuse("only riesz takes an edge; spectral follows the species' `boundary`", "edge")
        return self


class CurrentSpec(Section):
    """A drift on the globe, in the mesh's unit of length for each unit of time."""

    east: Formula = key("The component towards the east.", 0)
    north: Formula = key("The component towards the north.", 0)


def _square(rows: list[list[Any]]) -> list[list[Any]]:
    if not 0 < len(rows) <= 3 or any(len(row) != len(rows) for row in rows):
        raise refuse("a tensor has one row and one column for each axis, such as [[2, 0.5], [0.5, 1]]")
    return rows


def _rows(value: Any) -> Any:
    if not all(isinstance(row, list) for row in value):
        raise refuse("a tensor is a list of rows, such as [[2, 0], [0, 1]]; a decimal is written 0.5")
    return value


Tensor = Annotated[list[list[Formula]], BeforeValidator(_rows), AfterValidator(_square)]
_adapter = cache(TypeAdapter)
# The keys of a species to which a registered `Flux` may give a meaning of its own.
REPLACEABLE = ("motility", "taxis", "cross_diffusion")


def _diffusion(value: Any, info: ValidationInfo) -> Any:
    kind = FractionalSpec if isinstance(value, dict) else Tensor if isinstance(value, list) else Formula
    return _adapter(kind).validate_python(value, context=info.context)


def _replaceable(kind: Any) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Any:
        own = dict[str, Formula] if isinstance(value, dict) else Formula
        adapter = _adapter(own if info.field_name in FLUXES else kind)
        return None if value is None else adapter.validate_python(value, context=info.context)

    return PlainValidator(validate, json_schema_input_type=kind | None)


class SpeciesSpec(Section):
    """One species."""

    # The key of each registered `Flux` is allowed too.
    model_config = ConfigDict(extra="allow", json_schema_extra={"additionalProperties": False})
    __pydantic_extra__: dict[str, dict[str, Formula] | Formula]

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *FLUXES]

    @property
    def further_fluxes(self) -> dict[str, Any]:
        """The keys that a registered `Flux` gives their meaning, with their values."""
        return {name: value for name, value in self if name in FLUXES and value is not None}

    diffusion: Annotated[
        str | float | list[list[str | float]] | FractionalSpec,
        PlainValidator(_diffusion, json_schema_input_type=Formula | list[list[Formula]] | FractionalSpec),
    ] = key("The diffusion coefficient, a tensor as a list of rows, or a fractional operator.", 0)
    motility: Annotated[Any, _replaceable(Formula)] = key("`m` in the term `laplace(m u)`.", None)
    taxis: Annotated[Any, _replaceable(dict[str, Formula])] = key(
        "For each species or parameter `s`, `c` in the term `-div(c u grad s)`.", None
    )
    cross_diffusion: Annotated[Any, _replaceable(dict[str, Formula])] = key(
        "For each species `v`, `c` in the term `div(c grad v)`.", None
    )
    velocity: Annotated[
        list[str | float] | CurrentSpec,
        by_shape(Annotated[list[Formula], for_each_axis(Formula)], CurrentSpec),
    ] = key("The drift: one expression for each axis, or `east` and `north` on Earth.", [])
    label: Text | None = key("Its name in pictures.", None)
    unit: Text | None = key("The unit of its density, for pictures and exported files.", None)
    reaction: Formula | None = key("The local rate of change; the model's, or 0, by default.", None)
    extinct_below: Formula | None = key("Below this density the reaction cannot be positive.", None)
    source: Formula = key("A further rate of change that holds no species.", 0)
    noise: NoiseSpec | None = key("Itô noise. It needs `time.step`.", None)
    initial: Formula | None = key("The density at time 0; required unless `exact` is given.", None)
    boundary: dict[str, ConditionSpec] = key("Conditions by boundary name; no flux elsewhere.", {})
    exact: Formula | None = key("A manufactured solution, from which the source is derived.", None)


class SolverSpec(Section):
    """The linear and nonlinear solvers."""

    tolerance: Tolerance = key("The error allowed in each solve, relative to the local density.", 1e-12)
    petsc: dict[str, Text | bool | None] = key("PETSc options, such as `ksp_type: cg`.", {})


class OutputSpec(Section):
    """What a run stores."""

    every: Duration | None = key(
        "The time between stored fields, such as 10 or `1 month`. Start and end are too.", None
    )
    times: Annotated[list[Time], or_single(Time)] = key("The times or dates of stored fields.", [])
    series_every: Positive | None = key("The time between rows of `series.csv`; about 1,000 rows by default.", None)
    probes: dict[str, Annotated[list[Number], for_each_axis(Number)]] = key("Points to follow in `series.csv`.", {})
    checkpoint_every: Positive | None = key("The simulated time between checkpoints.", None)
    pictures: bool = key("Whether to draw pictures and write the report.", True)


class ReferenceSpec(Section):
    """How a study's finer run differs from the case."""

    step: Positive | None = key("Its step.", None)
    tolerance: Tolerance | None = key("Its tolerance.", None)
    scheme: Text | None = key("Its scheme; by default that of highest order in the study.", None)
    cells: Annotated[list[Count], or_single(Count)] | None = key("Its cells.", None)
    size: Positive | None = key("Its length of an edge.", None)
    refine: Annotated[Whole, at_least(0)] | None = key("How many times its mesh is refined.", None)


def _reference_kind(value: Any) -> type[Section] | None:
    if not isinstance(value, dict) and str(value).lower() != "exact":
        raise refuse(f"expected `exact`, or the finer settings such as {{step: 1/1024}}, but found {value!r:.60}")
    return ReferenceSpec if isinstance(value, dict) else None


class ConvergenceSpec(Section):
    """The study that `ecofem converge` runs."""

    vary: Annotated[str, one_of("key", "step", "cells", "size", "refine", "tolerance")] = key(
        "What is refined: `step`, `cells`, `size`, `refine` or `tolerance`."
    )
    values: list[Number | list[Number]] = key("Its values, from coarse to fine.")
    reference: (
        Annotated[str | float | ReferenceSpec, choose(_reference_kind, Literal["exact"] | ReferenceSpec)] | None
    ) = key("`exact`, or a finer run. By default the exact solution if there is one, else a finer run.", None)
    skip: Annotated[Whole, at_least(0)] = key("First steps to leave out of the norms over time.", 0)
    schemes: Annotated[list[Text], or_single(Text)] = key("Schemes to compare; the case's own by default.", [])


class StabilitySpec(Section):
    """The scan of `ecofem stability`, which finds where equilibria change their kind."""

    parameter: Text = key("The parameter to scan.")
    range: tuple[Number, Number] = key("Its first and last value.")
    points: Annotated[Whole, at_least(2)] = key("How many values are tried before thresholds are refined.", 41)


def _unbounded(value: Any) -> Any:
    """An infinite bound is one that no effort comes near."""
    return math.copysign(UNBOUNDED, value) if isinstance(value, float) and math.isinf(value) else value


Bound = Annotated[Formula, BeforeValidator(_unbounded)]


class ControlSpec(Section):
    """The problem that `ecofem control` solves."""

    effort: Text = key("The name of the effort, which reactions use.")
    bounds: tuple[Bound, Bound] = key("The least and the most effort; each may vary in place and time.")
    running_cost: Formula = key("The cost for each unit of area and time.", 0)
    final_cost: Formula = key("The cost for each unit of area at the end. It is not discounted.", 0)
    discount: Formula = key("The rate at which the running cost is discounted.", 0)
    optimiser: Annotated[Literal["quasi-newton", "sweep"], one_of("optimiser", "quasi-newton", "sweep")] = key(
        "PETSc TAO's bounded quasi-Newton method, or the forward-backward sweep.", "quasi-newton"
    )
    tolerance: Tolerance = key("The optimality residual at which the optimiser stops.", 1e-4)
    iterations: Count = key("The most iterations.", 300)
    memory: Positive = key("Megabytes a rank for stored states; past it, they are recomputed.", 1000.0)


class CaseSpec(Section):
    """A case."""

    version: Annotated[int, BeforeValidator(_version)] = key("The version of the case format.", CASE_FORMAT)
    title: Text = key("A title for pictures and reports.", "")
    model: Annotated[str, one_of("model", *CATALOGUE)] | None = key("Reactions from the catalogue.", None)
    mesh: MeshSpec = key("The habitat.")
    space: SpaceSpec = key("The finite elements.", SpaceSpec.model_construct())
    parameters: dict[str, ParameterSpec] = key("Named numbers, expressions, maps and series.", {})
    kernels: dict[str, KernelSpec] = key("Dispersal kernels, which expressions call by name.", {})
    species: dict[str, SpeciesSpec] = key("The species, in order.")
    invariants: dict[str, Formula] = key("Named expressions, whose means `series.csv` follows.", {})
    events: Annotated[list[EventSpec], or_single(EventSpec)] = key(
        "What happens at single moments, such as a cull.", []
    )
    measures: dict[str, MeasureSpec] = key("Named numbers and fields to record.", {})
    seed: Annotated[Whole, at_least(0)] = key("Fixes all random numbers: initial values, noise and ensembles.", 0)
    time: TimeSpec = key("The time stepping.")
    solver: SolverSpec = key("The solvers.", SolverSpec.model_construct())
    output: OutputSpec = key("What is stored.", OutputSpec.model_construct())
    convergence: ConvergenceSpec | None = key("A refinement study.", None)
    stability: StabilitySpec | None = key("A scan for thresholds.", None)
    persistence: PersistenceSpec | None = key("The growth of rare species.", None)
    steady: SteadySpec | None = key("Steady states and their branches.", None)
    control: ControlSpec | None = key("An optimal control problem.", None)
    fit: FitSpec | None = key("Parameters to estimate from surveys.", None)
    ensemble: EnsembleSpec | None = key("Many runs that differ by chance.", None)
    sweep: dict[str, Annotated[list[Any], or_single(Any)]] = key(
        "For each dotted key, the values that a sweep takes.", {}
    )

    @model_validator(mode="after")
    def _stores_nothing_before_the_start(self) -> Self:
        for i, time in enumerate(self.output.times):
            if time < self.time.start:
                start, found = (getattr(one, "text", f"{one:g}") for one in (self.time.start, time))
                raise refuse(f"must be at least {start}, not {found}", "output", "times", i)
        return self
