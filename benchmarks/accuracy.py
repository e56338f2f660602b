"""The time to a given accuracy. Each solver climbs a ladder of settings, up to the first that is accurate."""

import json
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import DEVITO_PYTHON, HERE, Figure, distance, ours, peer, quickest, require, worker

PLOT = HERE.parent / "docs" / "images" / "work-precision.png"
ERROR = 1e-3


def ladder(
    run: Callable[[Any], Any], settings: Iterable[Any], error_of: Callable[[Any], float], wanted: float
) -> list[Any]:
    """Runs from the loosest setting up to the first that is accurate."""
    runs = []
    for setting in settings:
        runs.append(found := run(setting) | {"setting": setting})
        found["error"] = error_of(found)
        if found["error"] <= wanted:
            return runs
    raise SystemExit(f"The benchmark is void: no setting reached {wanted:g}; the last gave {runs[-1]['error']:.2g}")


def told(run: Any) -> str:
    return f"{run['seconds']:.3g} s at {run['setting']:.3g} (error {run['error']:.1e})"


def spiral() -> Iterator[Figure]:
    exact = ours("spiral", {"time.tolerance": 1e-8}, ranks=2)

    def climb(run: Callable[[Any], Any], settings: Iterable[Any]) -> list[Any]:
        return ladder(run, settings, lambda found: distance(found, exact), ERROR)

    def auto(ranks: int) -> Callable[[float], Any]:
        return lambda tolerance: quickest(lambda: ours("spiral", {"time.tolerance": tolerance}, ranks))

    def devito(threads: int) -> Callable[[int], Any]:
        env = {"OMP_NUM_THREADS": str(threads), "DEVITO_LANGUAGE": "openmp" if threads > 1 else "C"}
        return lambda steps: worker("peers/devito_spiral.py", {"steps": steps}, python=DEVITO_PYTHON, **env)

    def pypde(threads: int) -> Callable[[int], Any]:
        settings = {"diffusion": 1, "solver": "runge-kutta", "options": {}, "end": 150, "patience": 1e3}
        return lambda steps: peer("pypde_spiral.py", settings | {"dt": 150 / steps}, NUMBA_NUM_THREADS=str(threads))

    curves = {"ecofem": climb(auto(1), (1e-3, 1e-4)), "Devito": climb(devito(1), (460, 480, 500, 550, 600))}
    tolerance, steps = (runs[-1]["setting"] for runs in curves.values())
    curves["py-pde"] = climb(pypde(1), [steps])  # it has the same method, and so the same best step
    both = {
        "ecofem": climb(auto(2), [tolerance]),
        "Devito": climb(devito(2), [steps]),
        "py-pde": climb(pypde(2), [steps]),
    }
    for name in ("Devito", "py-pde"):
        for cores, runs in (("one core", curves), ("two cores", both)):
            own, other = runs["ecofem"][-1], min(curves[name][-1], runs[name][-1], key=lambda run: run["seconds"])
            detail = f"{told(own)}; {name} {told(other)}"
            yield Figure(f"spiral to 1e-3, {cores}, against {name}", other["seconds"] / own["seconds"], detail)
    for name, run, finer in (("ecofem", auto(1), (1e-5, 1e-6, 1e-7)), ("Devito", devito(1), (750, 1500, 3000))):
        curves[name] += [climb(run, [setting])[0] for setting in finer]
    draw(curves | {f"{name}, two cores": runs for name, runs in both.items()})


def draw(curves: dict[str, list[Any]]) -> None:
    from matplotlib.figure import Figure as Canvas

    axes = (canvas := Canvas(figsize=(6.4, 4), layout="constrained")).subplots()
    for name, runs in curves.items():
        style = f"C{list(curves).index(name.partition(',')[0])}{'s' if ',' in name else 'o-'}"
        axes.loglog([run["seconds"] for run in runs], [run["error"] for run in runs], style, label=name)
    axes.axhline(ERROR, color="0.6", linestyle=":")
    axes.set(xlabel="seconds of stepping", ylabel="largest error at t = 150", title="The spiral on 401 by 401 nodes")
    axes.xaxis.set_minor_formatter("")
    axes.set_xticks([0.25, 0.5, 1, 2, 4, 8], ["0.25", "0.5", "1", "2", "4", "8"])
    axes.legend(fontsize="small")
    canvas.savefig(PLOT, dpi=100)


def stiff() -> Iterator[Figure]:
    """Peers with a fixed step are timed over the start of the run. The others are stopped once they have lost."""
    fast = {"species.u.diffusion": 100, "species.v.diffusion": 100}
    exact = ours("spiral", fast | {"time.tolerance": 1e-6}, ranks=2)
    own = ladder(
        lambda tol: ours("spiral", fast | {"time.tolerance": tol}), (2e-5, 1e-5), lambda r: distance(r, exact), ERROR
    )[-1]
    brief = {"diffusion": 100, "end": 150, "patience": 10}
    long = brief | {"patience": 5.2 * own["seconds"], "tolerance": 1e-4}
    # Each has its longest stable step, or a setting too loose for 1e-3. Euler's method misses that by a factor of 80.
    fixed = {
        "py-pde Adams-Bashforth": peer(
            "pypde_spiral.py", brief | {"solver": "adams-bashforth", "options": {}, "dt": 1 / 803, "stride": 1}
        ),
        "py-pde Runge-Kutta 4": peer(
            "pypde_spiral.py", brief | {"solver": "runge-kutta", "options": {}, "dt": 1 / 289, "stride": 1}
        ),
        "FiPy": peer("fipy_spiral.py", brief | {"dt": 1 / 24}),
    }
    times = {name: run["seconds"] * 150 / run["reached"] for name, run in fixed.items()}
    details = [told(own), *(f"{name} would take {seconds:.0f} s" for name, seconds in times.items())]
    bdf, ts = peer("scipy_spiral.py", long), worker("peers/petsc_ts_spiral.py", long | {"patience": own["seconds"]})
    for name, run in (("SciPy BDF", bdf), ("PETSc TS Rosenbrock-W", ts)):
        details.append(f"{name} was at t = {run['reached']:.3g} after {run['seconds']:.0f} s")
    best = min(*times.values(), bdf["seconds"])
    yield Figure("stiff spiral to 1e-3, against the best peer, at least", best / own["seconds"], "; ".join(details))


def splitting() -> Iterator[Figure]:
    exact = ours("spurious-spiral", {"time": {"end": 120, "tolerance": 1e-7}})

    def climb(scheme: str, steps: Iterable[float]) -> Any:
        def run(step: float) -> Any:
            return ours("spurious-spiral", {"time": {"scheme": scheme, "step": step, "end": 120}})

        return ladder(
            run, steps, lambda found: float(np.sqrt(((found["fields"] - exact["fields"])[0] ** 2).mean())), 0.005
        )[-1]

    first, second = climb("expp", (1 / 24, 1 / 26, 1 / 30)), climb("expp2", (1 / 6, 2 / 13, 1 / 7, 1 / 8))
    yield Figure(
        "expp2 against expp, to an error of 0.005",
        first["seconds"] / second["seconds"],
        f"{told(second)} against {told(first)}",
    )


def fractional() -> Iterator[Figure]:
    case = {"time.end": 500, "output.times": None}
    exact = ours("fractional", case | {"time.tolerance": 1e-6}, ranks=2)
    with tempfile.TemporaryDirectory() as folder:
        np.save(
            start := Path(folder, "start.npy"),
            ours("fractional", {"time.end": 1e-300, "time.step": 1, "output.times": None})["fields"],
        )
        other = worker("peers/numpy_fractional.py", {"order": 1.6, "step": 0.02, "end": 500, "initial": str(start)})
    error = distance(other, exact)
    require(error < 0.1, "the explicit scheme solves another problem")
    own = ladder(
        lambda tol: ours("fractional", case | {"time.tolerance": tol}),
        (3e-2, 1e-2, 3e-3, 1e-3, 1e-4),
        lambda r: distance(r, exact),
        error,
    )[-1]
    detail = (
        f"{told(own)}, {json.loads(own['counts'])}; the explicit scheme {other['seconds']:.0f} s (error {error:.1e})"
    )
    yield Figure("fractional patterns to t = 500, against NumPy", other["seconds"] / own["seconds"], detail)
