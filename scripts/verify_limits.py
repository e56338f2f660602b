"""Runs each stated limit at that limit, and the usual cases at ten times their size, under caps on memory and time.

`verify_limits.py [WORD ...]` takes the trials whose names hold one of the words. A limit on vertices, steps or rows
takes hours or a cluster to reach. There the trial is that such a run starts, or is refused for the memory it needs.
"""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from subprocess import TimeoutExpired
from typing import Any

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import support
from ecofem.stack import require_dolfinx

require_dolfinx()

from ecofem.configs import equations, management, scope, yaml_io  # noqa: E402
from ecofem.data import repeating  # noqa: E402
from ecofem.meshes import limits as mesh_limits  # noqa: E402
from ecofem.models import parser  # noqa: E402
from ecofem.solvers.checks import step_limit  # noqa: E402
from ecofem.solvers.stepping import events  # noqa: E402
from ecofem.studies import levels, scan, schedule, sweep  # noqa: E402

GIGABYTES = 4
STOPPED, REFUSED = 75, 2


@dataclass(frozen=True)
class Trial:
    name: str
    case: dict[str, Any] | str
    command: str = "run"
    status: int = 0
    seconds: int = 60


def logistic(reaction: str = "u*(1 - u)", **sections: Any) -> dict[str, Any]:
    species = {"u": {"diffusion": 0.01, "reaction": reaction, "initial": "0.1 + x/2"}}
    return {"mesh": support.grid([10, 10]), "species": species, "time": {"end": 1}} | sections


def competitors(count: int, diffusion: float, **time: Any) -> dict[str, Any]:
    species = {
        f"u{i}": {"diffusion": diffusion * (1 + i / count), "initial": f"(1 + x)/{count + i}"} for i in range(count)
    }
    return logistic(model="competition", species=species, time={"end": 1} | time)


def of_cases() -> Iterator[Trial]:
    text = json.dumps(logistic())
    yield Trial("bytes of a case", f"# a{' ' * (yaml_io.MAX_BYTES - len(text) - 5)}b\n{text}")
    times = [1] * (yaml_io.MAX_VALUES - 50)
    yield Trial("values in a case", logistic(output={"times": times}))
    most = equations.MAX_SPECIES
    yield Trial("species, under auto", competitors(most, 0.01))
    yield Trial("species, stiff", competitors(most, 100))
    for scheme in ("imex", "dbdf2", "implicit-euler"):
        yield Trial(f"species, under {scheme}", competitors(most, 0.01, scheme=scheme, step=0.1))
    yield Trial("species, checked", competitors(most, 0.01), "check")
    many = {f"p{i}": 1 + i / 1e4 for i in range(scope.MAX_PARAMETERS - 10)}
    sums = {f"s{j}": " + ".join(list(many)[j::10]) for j in range(10)}
    yield Trial("parameters", logistic(f"u*(1 - u*({' + '.join(sums)})/2000)", parameters=many | sums))
    terms = (f"u*sin({i}*u + x)/{i + 100}" for i in range(1, 2000))
    longest = " + ".join(terms)[: parser.MAX_LENGTH].rpartition(" + u*")[0]
    yield Trial("characters of an expression", logistic(longest))
    depth = parser.MAX_DEPTH - 2
    yield Trial("nesting of an expression", logistic("sin(" * depth + "u" + ")" * depth))
    doubling = {f"p{i}": f"sin(p{i - 1}) + cos(p{i - 1})" if i else "x + t" for i in range(12)}
    yield Trial("terms of an expression", logistic("u*(p11 - u)", parameters=doubling))
    yield Trial("a constant exponent", logistic(f"u*(1 - u^{parser.MAX_POWER})"))


def of_runs(folder: Path) -> Iterator[Trial]:
    point = {"mesh": {"type": "point"}, "species": {"u": {"reaction": "u*(r - u)", "initial": 0.1}}}
    point |= {"parameters": {"r": 1}, "time": {"end": 1, "scheme": "imex", "step": 0.5}}
    (folder / "season.csv").write_text("t,r\n0,1\n1,2\n2,1\n")
    season = {"r": {"table": str(folder / "season.csv"), "repeat": True}}
    yield Trial("periods of a table", point | {"parameters": season, "time": {"end": repeating.MAX_CORNERS}}, "start")
    steps = {"end": step_limit.MAX_STEPS, "scheme": "imex", "step": 1}
    yield Trial("steps", point | {"time": steps}, "start")
    yield Trial("frames", point | {"time": steps | {"end": schedule.MAX_FRAMES}, "output": {"every": 1}})
    yield Trial("rows", point | {"time": steps | {"end": schedule.MAX_ROWS}, "output": {"series_every": 1}}, "start")
    cull = {"set": {"u": "0.9*u"}}
    yield Trial(
        "entries of events", point | {"events": [cull | {"at": n / 1000} for n in range(management.MAX_EVENTS)]}
    )
    yield Trial("events", point | {"time": {"end": events.MAX_OCCURRENCES}, "events": [cull | {"every": 1}]})
    measures = {f"m{n}": {"accumulate": f"total(u^2/{n + 11})"} for n in range(management.MAX_MEASURES)}
    yield Trial("measures", logistic(measures=measures))
    ladder = {"vary": "step", "values": [1 / n for n in range(2, levels.MAX_LEVELS + 2)]}
    yield Trial("levels", logistic(time=point["time"], convergence=ladder), "converge")
    points = {"parameter": "r", "range": [0.5, 2], "points": scan.MAX_POINTS}
    yield Trial("points of a scan", point | {"stability": points}, "stability")
    members = {"parameters.r": list(range(1, 101)), "seed": list(range(sweep.MAX_MEMBERS // 100))}
    yield Trial("members", point | {"sweep": members}, "start a sweep")
    for name, count in (("on a rank", mesh_limits.MAX_NODES_A_RANK), ("in all", mesh_limits.MAX_ROWS)):
        yield Trial(f"vertices {name}", logistic(mesh=support.grid([int(count**0.5) - 1] * 2)), status=REFUSED)


def tenfold() -> Iterator[Trial]:
    def larger(name: str, changes: dict[str, Any]) -> dict[str, Any]:
        return dict(support.example(name, changes).to_dict())

    yield Trial("the lake with ten times the nodes", larger("lake", {"mesh.size": 6 / 10**0.5}), seconds=300)
    yield Trial("the lake for ten times as long", larger("lake", {"time.end": 1500}), seconds=300)
    yield Trial("ten times the species", competitors(30, 0.01) | {"mesh": support.grid([100, 100])})


def outcome(trial: Trial, folder: Path) -> tuple[bool, str]:
    """Whether it went as it should, and how it went."""
    path, started = folder / "case.yaml", time.monotonic()
    path.write_text(trial.case if isinstance(trial.case, str) else json.dumps(trial.case, separators=(",", ":")))
    command = {"start": "run", "start a sweep": "sweep"}.get(trial.command, trial.command)
    expected, stop = (STOPPED, ["--walltime", "15s"]) if command != trial.command else (trial.status, [])
    try:
        status, _, errors = support.launch(
            *(command, path, "-o", tempfile.mkdtemp(dir=folder), "--set", "output.pictures=false", *stop),
            timeout=trial.seconds,
            env={"ECOFEM_CACHE": str(folder / "cache")},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (GIGABYTES * 10**9,) * 2),
        )
    except TimeoutExpired:
        return False, f"no end in {trial.seconds} s"
    cause = "" if status == expected else errors[-300:].strip()
    return status == expected, f"status {status} after {time.monotonic() - started:.0f} s {cause}"


def main(words: list[str]) -> int:
    failures = 0
    with tempfile.TemporaryDirectory() as name:
        for trial in (*of_cases(), *of_runs(Path(name)), *tenfold()):
            if not words or any(word in trial.name for word in words):
                good, account = outcome(trial, Path(name))
                print(f"  {trial.name:40}{account}{'' if good else '  MISMATCH'}", flush=True)
                failures += not good
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
