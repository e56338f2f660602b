"""Equilibria and their stability, in the equations and under the case's own scheme."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

from mpi4py import MPI

import numpy as np

from ecofem.configs.case import Case
from ecofem.forms.modes import Modes
from ecofem.meshes.data import simplex_sizes
from ecofem.meshes.parallel import on_root, reduce
from ecofem.models.dispersion import Movement, classify, fastest_mode, growth_rates
from ecofem.models.equilibria import ALL_SETS, Equilibrium, Kinetics
from ecofem.results.folder import Folder
from ecofem.solvers.amplification import amplification

from .frozen import Frozen
from .job import Job
from .scan import scan
from .simulation import Simulation, space_of

# Fewer nodes than this to a wavelength put an error of over 5% in the wave's diffusion.
NODES_A_WAVELENGTH = 8


def stability(case: Case, job: Job) -> tuple[Folder, dict[str, Any], dict[str, Any]]:
    """The folder, the summary, and the content of `stability.json`."""
    folder = job.folder(case)
    with Simulation._on(case, space_of(case, job.comm), stable=False) as simulation, case.located():
        frozen = Frozen(simulation._system)
        kinetics, movement = frozen.kinetics(case.model), frozen.movement(case.model)
        entries = [_analyse(simulation, kinetics, movement, one) for one in kinetics.equilibria(frozen.typical)]
        findings: dict[str, Any] = {"equilibria": entries, "frozen": list(frozen.notes())}
        if case.spec.stability:
            findings["scan"] = scan(case, frozen, job)
        warnings = [*findings["frozen"], *(w for entry in entries for w in _warnings(simulation, entry))]
        if len(case.model.species) > ALL_SETS:
            warnings.append(
                "With this many species, only states with none, one, all but one or all of them were sought."
            )
    findings["warnings"] = warnings
    with job.holding(folder):
        job.begin(folder, case)
        on_root(job.comm, lambda: folder.write_json("stability.json", findings))
        summary = job.summary(case, "completed") | {"study": "stability", "warnings": warnings}
        return folder, job.publish(folder, case, summary), job.comm.bcast(findings)


def _analyse(
    simulation: Simulation, kinetics: Kinetics, movement: Movement, equilibrium: Equilibrium
) -> dict[str, Any]:
    jacobian, nearby = kinetics.jacobian(equilibrium.state), kinetics.nearby_jacobians(equilibrium.state)
    smooth = np.isfinite(jacobian).all() and all(
        np.allclose(one, jacobian, atol=1e-4 * (abs(jacobian).max() or 1)) for one in nearby
    )
    if not smooth:
        jacobian = max(
            (np.nan_to_num(one, posinf=1e100, neginf=-1e100) for one in nearby),
            key=lambda one: np.linalg.eigvals(one).real.max(),
        )
    local, (rate, number, direction) = classify(jacobian), fastest_mode(jacobian, movement)
    if equilibrium.freedom:
        local["type"] = (
            f"one point of a {'line' if equilibrium.freedom == 1 else 'surface'} of equilibria ({local['type']})"
        )
    elif not smooth:
        local["type"] = "singular: the reactions have no derivative here"
    zero = 1e-9 * abs(jacobian).max()
    entry = {
        "state": dict(zip(kinetics.model.names, equilibrium.state.tolist(), strict=True)),
        **local,
        "line": bool(equilibrium.freedom),
        # On a line of equilibria, the neutral directions along it do not count against it.
        "turing": bool(
            (local["stable"] or (equilibrium.freedom and local["local_growth_rate"] <= zero)) and rate > zero
        ),
        "growth_rate": rate,
        "wavenumber": number,
        "wavelength": 2 * math.pi / number if number else None,
        "direction": direction.tolist(),
        "amplification": None,
        "dispersion": None,
    }
    if len(direction):
        spread = movement.coefficients.max() or 1.0
        reach = 2.5 * number or 2 * (abs(jacobian).max() / spread) ** (1 / movement.orders.min()) or 1.0
        numbers = np.linspace(0, reach, 200)
        rates = growth_rates(jacobian, movement, numbers[:, None] * direction)
        entry["dispersion"] = {"wavenumber": numbers.tolist(), "growth_rate": rates.tolist()}
    if smooth and not simulation._scheme.adaptive:
        _add_scheme(entry, simulation, kinetics, movement, equilibrium)
    return entry


def _add_scheme(
    entry: dict[str, Any], simulation: Simulation, kinetics: Kinetics, movement: Movement, equilibrium: Equilibrium
) -> None:
    system, step = simulation._system, simulation.case.spec.time.step
    assert step
    modes = Modes(system.space, movement, np.array(entry["direction"]), system.mass_spread)
    factors = amplification(simulation._scheme, step, equilibrium.state, kinetics.values, cache(modes.symbols))
    numbers = np.linalg.norm(modes.waves, axis=1)
    entry |= {"amplification": float(factors.max()), "amplified_wavenumber": float(numbers[factors.argmax()])}
    if curve := entry["dispersion"]:
        # The largest factor in each of some bands of wavenumbers.
        reach = max(curve["wavenumber"][-1], entry["amplified_wavenumber"])
        bands = np.rint(numbers / reach * 100)
        peaks = [
            np.flatnonzero(bands == band)[factors[bands == band].argmax()] for band in np.unique(bands[bands <= 100])
        ]
        curve["scheme_wavenumber"] = numbers[peaks].tolist()
        curve["scheme_growth_rate"] = (np.log(np.maximum(factors[peaks], 1e-300)) / step).tolist()


def _warnings(simulation: Simulation, entry: dict[str, Any]) -> Iterator[str]:
    place = "At " + ", ".join(f"{name} = {value:.6g}" for name, value in entry["state"].items())
    factor, scheme, step = entry["amplification"], simulation._scheme.name, simulation.case.spec.time.step
    zero = 1e-9 * max(math.hypot(*value) for value in entry["eigenvalues"])
    if factor is not None and entry["growth_rate"] <= zero and factor > 1 + 1e-9:
        kind = "pattern (a false Turing instability)" if entry["amplified_wavenumber"] else "growth"
        yield (
            f"{place} nothing grows in the equations, but {scheme} with step {step:.6g} amplifies a disturbance by "
            f"{factor:.6f} a step. The run would show a spurious {kind}. "
            "Use a smaller step, or another scheme."
        )
    if factor is not None and entry["growth_rate"] > zero and factor <= 1:
        yield (
            f"{place} a disturbance grows in the equations, but {scheme} with step {step:.6g} on this mesh damps every "
            "wave, so the run would miss a real instability. Use a smaller step or a finer mesh, or a larger habitat."
        )
    if entry["turing"]:
        space = simulation._system.space
        if grid := space.habitat.grid:
            width = grid.spacing.max()
        else:
            largest = reduce(space.comm, simplex_sizes(space.habitat.corners()).max(), MPI.MAX)
            width = (largest * math.factorial(space.dimension)) ** (1 / space.dimension)
        if entry["wavelength"] < NODES_A_WAVELENGTH * width / space.degree:
            yield (
                f"{place} the fastest wavelength is {entry['wavelength']:.4g}, which the mesh cannot resolve with "
                f"cells of {width:.3g}: the pattern would take its size from the mesh. Use cells of at most "
                f"{entry['wavelength'] * space.degree / NODES_A_WAVELENGTH:.3g}."
            )
