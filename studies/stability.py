"""Equilibria and their stability, in the equations and under the case's own scheme."""

import math
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import numpy as np

from ecofem.configs.case import Case
from ecofem.core.parallel import on_root, reduce
from ecofem.forms.modes import Modes
from ecofem.meshes.mesh_data import simplex_sizes
from ecofem.models.equilibria.dispersion import Movement, classify, fastest_mode, growth_rates, rate_range
from ecofem.models.equilibria.kinetics import Equilibrium, Kinetics
from ecofem.models.equilibria.search import Search
from ecofem.models.equilibria.spectrum import Spectrum
from ecofem.results.folder import Folder
from ecofem.solvers.sensitivity.amplification import amplification

from .frozen import Frozen
from .job import Job
from .noise import without_noise
from .scan import scan
from .setup import space_of
from .simulation import Simulation

# Fewer nodes than this to a wavelength put an error of over 5% in the wave's diffusion.
NODES_A_WAVELENGTH = 8


def stability(case: Case, job: Job) -> tuple[Folder, dict[str, Any], dict[str, Any]]:
    """The folder, the summary, and the content of `stability.json`."""
    folder, given = job.folder(case), case
    case, left_out = without_noise(given)
    with Simulation.on(case, space_of(case, job.comm), "analysis") as simulation, case.located():
        frozen = Frozen(simulation.system)
        kinetics = frozen.kinetics(case.model)
        # One rank searches, so that all have the same equilibria to the last digit.
        equilibria, doubts, scanned = on_root(job.comm, lambda: _survey(case, frozen, kinetics, job), slow=True)
        analysed = [_analyse(simulation, kinetics, frozen.movement(case.model, one.state), one) for one in equilibria]
        findings: dict[str, Any] = {"equilibria": [entry for entry, _ in analysed], "frozen": list(frozen.notes())}
        findings |= scanned
        warnings = [*findings["frozen"], *doubts, *(w for pair in analysed for w in _warnings(simulation, *pair))]
    findings["warnings"] = warnings = [*left_out, *warnings]
    with job.holding(folder):
        job.begin(folder, given)
        on_root(job.comm, lambda: folder.write_json("stability.json", findings))
        summary = job.summary(case, "completed") | {"study": "stability", "warnings": warnings}
        return folder, job.publish(folder, case, summary), job.comm.bcast(findings)


def _survey(
    case: Case, frozen: Frozen, kinetics: Kinetics, job: Job
) -> tuple[list[Equilibrium], list[str], dict[str, Any]]:
    """The equilibria, the warnings about what may be missing, and the scan if there is one."""
    search = Search(kinetics)
    if not case.spec.stability:
        return search.equilibria, list(search.doubts.values()), {}
    scanned, doubts = scan(case, frozen, job, search)
    return search.equilibria, [*search.doubts.values(), *doubts], {"scan": scanned}


def _analyse(
    simulation: Simulation, kinetics: Kinetics, movement: Movement, equilibrium: Equilibrium
) -> tuple[dict[str, Any], Spectrum]:
    """The entry of `stability.json`, and the spectrum of the fastest mode."""
    spectrum, smooth = kinetics.spectrum(equilibrium)
    local, (fastest, number, direction) = classify(spectrum), fastest_mode(spectrum, movement)
    if equilibrium.freedom:
        local["type"] = (
            f"one point of a {'line' if equilibrium.freedom == 1 else 'surface'} of equilibria ({local['type']})"
        )
    elif not smooth:
        local["type"] = "singular: the reactions have no derivative here"
    entry = {
        "state": dict(zip(kinetics.model.names, equilibrium.state.tolist(), strict=True)),
        **local,
        "line": bool(equilibrium.freedom),
        # On a line of equilibria, the neutral directions along it do not count against it.
        "turing": bool((spectrum.stable or (equilibrium.freedom and not spectrum.grows)) and fastest.grows),
        "growth_rate": float(fastest.values[0].real) + 0.0,
        "wavenumber": number,
        "wavelength": 2 * math.pi / number if number else None,
        "direction": direction.tolist(),
        "amplification": None,
        "dispersion": None,
    }
    if len(direction):
        space = simulation.space
        longest = 2 * math.pi / space.measure ** (1 / space.dimension)
        scales = [*movement.wavenumbers(rate_range(spectrum)[1]), *(5 / width for width in movement.widths)]
        reach = 2.5 * number or 2 * min(scales, default=0) or longest
        numbers = np.linspace(0, reach, 200)
        rates = growth_rates(spectrum.matrix, movement, numbers[:, None] * direction)
        entry["dispersion"] = {"wavenumber": numbers.tolist(), "growth_rate": rates.tolist()}
    if smooth and not simulation.scheme.adaptive:
        _add_scheme(entry, simulation, kinetics, movement, equilibrium)
    return entry, fastest


def _add_scheme(
    entry: dict[str, Any], simulation: Simulation, kinetics: Kinetics, movement: Movement, equilibrium: Equilibrium
) -> None:
    system, step = simulation.system, simulation.case.spec.time.step
    assert step
    modes = Modes(system.space, movement, np.array(entry["direction"]), system.mass.spread)
    factors = amplification(simulation.scheme, step, equilibrium.state, kinetics.values, modes)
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


def _warnings(simulation: Simulation, entry: dict[str, Any], fastest: Spectrum) -> Iterator[str]:
    place = "At " + ", ".join(f"{name} = {value:.6g}" for name, value in entry["state"].items())
    factor, scheme, step = entry["amplification"], simulation.scheme.name, simulation.case.spec.time.step
    # A factor this close to 1 tells nothing: rounding could have moved it there, or the rates across zero.
    margin = 1e-9 + (step or 0) * fastest.errors[fastest.signs == 0].max(initial=0)
    if factor is not None and not fastest.grows and factor > 1 + margin:
        kind = "pattern (a false Turing instability)" if entry["amplified_wavenumber"] else "growth"
        yield (
            f"{place} nothing grows in the equations, but {scheme} with step {step:.6g} amplifies a disturbance by "
            f"{factor:.6f} a step. The run would show a spurious {kind}. "
            "Use a smaller step, or another scheme."
        )
    if factor is not None and fastest.grows and entry["growth_rate"] * step > 1e-13 and factor <= 1:
        yield (
            f"{place} a disturbance grows in the equations, but {scheme} with step {step:.6g} on this mesh damps every "
            "wave, so the run would miss a real instability. Use a smaller step or a finer mesh, or a larger habitat."
        )
    if entry["turing"]:
        space = simulation.space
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
