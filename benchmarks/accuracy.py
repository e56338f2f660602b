"""The time to a given accuracy. Each solver climbs a ladder of settings, up to the first that is accurate."""

import json
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import HERE, Figure, distance, ours, peer, require, worker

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

    def pypde(solver: str, dt: float, threads: int = 1, **options: Any) -> Any:
        settings = {"diffusion": 1, "solver": solver, "options": options, "dt": dt, "end": 150, "patience": 1e3}
        return peer("pypde_spiral.py", settings, NUMBA_NUM_THREADS=str(threads))

    def adaptive(threads: int) -> Callable[[float], Any]:
        return lambda tolerance: pypde("runge-kutta", 0.01, threads, adaptive=True, tolerance=tolerance)

    curves = {
        "ecofem auto": climb(lambda tolerance: ours("spiral", {"time.tolerance": tolerance}), (1e-3, 1e-4, 1e-5)),
        "py-pde adaptive Runge-Kutta": climb(adaptive(1), (3e-5, 1e-5, 3e-6, 1e-6, 3e-7)),
        "py-pde Runge-Kutta 4": climb(lambda dt: pypde("runge-kutta", dt), (1 / 3, 1 / 4, 1 / 5, 1 / 6, 1 / 8)),
    }
    own, name = curves["ecofem auto"][-1], min(list(curves)[1:], key=lambda name: curves[name][-1]["seconds"])
    best = curves[name][-1]
    yield Figure(
        "spiral to 1e-3, one rank, against py-pde",
        best["seconds"] / own["seconds"],
        4,
        f"{told(own)}; {name} {told(best)}",
    )
    usual = curves["py-pde adaptive Runge-Kutta"][-1]
    yield Figure("the same, against py-pde's own step control", usual["seconds"] / own["seconds"], None, told(usual))
    (both,) = climb(lambda tolerance: ours("spiral", {"time.tolerance": tolerance}, ranks=2), [own["setting"]])
    (threaded,) = climb(
        adaptive(2) if "adaptive" in name else lambda dt: pypde("runge-kutta", dt, 2), [best["setting"]]
    )
    detail = f"{told(both)}; py-pde on two threads {told(threaded)}"
    yield Figure(
        "spiral to 1e-3, two cores, against py-pde",
        min(best["seconds"], threaded["seconds"]) / both["seconds"],
        7,
        detail,
    )
    curves["ecofem auto"] += climb(lambda tolerance: ours("spiral", {"time.tolerance": tolerance}), [1e-6])
    draw(curves | {"ecofem auto, two ranks": [both], "py-pde, two threads": [threaded]})


def draw(curves: dict[str, list[Any]]) -> None:
    from matplotlib.figure import Figure as Canvas

    axes = (canvas := Canvas(figsize=(6.4, 4), layout="constrained")).subplots()
    for name, runs in curves.items():
        axes.loglog([run["seconds"] for run in runs], [run["error"] for run in runs], "o-", label=name)
    axes.axhline(ERROR, color="0.6", linestyle=":")
    axes.set(xlabel="seconds of stepping", ylabel="largest error at t = 150", title="The spiral on 401 by 401 nodes")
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
    yield Figure("stiff spiral to 1e-3, against the best peer, at least", best / own["seconds"], 5, "; ".join(details))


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
        3,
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
    yield Figure("fractional patterns to t = 500, against NumPy", other["seconds"] / own["seconds"], 12, detail)
