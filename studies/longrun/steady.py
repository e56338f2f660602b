"""Where a case settles, whether that state is stable, and how it changes along a scan."""

from collections.abc import Iterator
from typing import Any

from ecofem.configs.case import Case
from ecofem.configs.longrun_schema import SteadySpec
from ecofem.core.errors import ComputationError, InputError, listing
from ecofem.models.invariants import as_formula
from ecofem.models.model import Model

from ..job import Job
from ..noise import refuse_noise
from ..setup import Spaces
from ..statistics import STATISTICS, statistics_of
from .diagram import Diagram
from .output import Outcome, on_enough_ranks, store
from .setting import Scan, Setting
from .settling import Search, Steady
from .timing import changes_in_time

_KINDS = {"fold": "a fold", "branch": "a branch point", "hopf": "a Hopf point"}


def _require_constant(model: Model) -> None:
    for key, words in changes_in_time(model):
        remedy = "Make it constant, or use `ecofem run`, or `ecofem persistence` with a period"
        raise InputError(f"{words}, so there is no steady state. {remedy}", key)


def _described(setting: Setting, found: Steady) -> dict[str, Any]:
    names, rows = setting.system.model.names, statistics_of(setting.system, found.state).tolist()
    amounts = zip(found.totals.weights, found.totals.of(found.state).tolist(), strict=True)
    species = {name: dict(zip(STATISTICS, row, strict=True)) for name, row in zip(names, rows, strict=True)}
    return {
        "stable": found.modes.stable,
        "reached": found.reached,
        "eigenvalues": [[value.real + 0.0, value.imag + 0.0] for value in found.modes.values.tolist()],
        "species": species,
        "conserved": [{"of": as_formula(weights.tolist(), names), "total": total} for weights, total in amounts],
        "residual": found.residual,
        "warnings": list(_doubts(found, species)),
    }


def _doubts(found: Steady, species: dict[str, dict[str, float]]) -> Iterator[str]:
    for name in (list(species)[a] for a in found.negative):
        yield f"{name} is negative at this steady state, down to {species[name]['min']:.3g}, which no density can be."
    if not found.reached:
        yield "A run from the initial values does not settle in this state. `ecofem run` shows what it does."
    if found.modes.neutral:
        yield (
            "An eigenvalue is zero that belongs to no conserved total, so a disturbance may leave the state "
            "displaced. Other steady states may lie beside it."
        )


def _sentence(findings: dict[str, Any]) -> str:
    means = listing((f"{name} = {one['mean']:.6g}" for name, one in findings["species"].items()), 6)
    kind = "stable" if findings["stable"] else "not stable"
    if not findings["stable"] and (first := findings["eigenvalues"][0])[0] > 0:
        kind = f"unstable, since a disturbance {'oscillates and ' * bool(first[1])}grows at the rate {first[0]:.4g}"
    negative = " and has negative densities" * any(one["min"] < 0 for one in findings["species"].values())
    text = f"The steady state, with the mean {means}, is {kind}{negative}"
    if scan := findings.get("scan"):
        turns = [f"{_KINDS[one['kind']]} at {one['value']:.6g}" for one in findings["bifurcations"]]
        text += f"; the scan of {scan['parameter']} finds {listing(turns, 5) or 'no bifurcation'}"
    return f"{text}."


def steady(case: Case, job: Job) -> Outcome:
    """The folder, the summary, and the content of `steady.json`."""
    return on_enough_ranks(_study, case, job)


def _study(case: Case, job: Job, spaces: Spaces) -> Outcome:
    spec, folder, names = case.spec.steady or SteadySpec(), job.folder(case), case.model.names
    findings: dict[str, Any] = {"finding": "No steady state was found.", "warnings": []}
    found, rows = None, []
    with case.located():
        refuse_noise(case, "steady")
        _require_constant(case.model)
        scan = spec.parameter and Scan(case, spec, "steady")
        with Setting(case, spaces) as setting:
            _require_constant(setting.system.model)
            space, notes = setting.system.space, setting.notes()

            def search() -> Steady:
                return Search(setting, range(len(names)), spec.eigenvalues, lambda words: job.progress(0, words)).find()

            try:
                findings |= _described(setting, found := search())
            except ComputationError as error:
                findings |= {"error": str(error), "residual": getattr(error, "residual", None)}
            if scan:
                try:
                    diagram = Diagram(setting, scan, spec.branches, job.progress)
                    diagram.draw(found)
                except ComputationError as error:
                    findings["error"] = f"in the scan of {scan.name}, {error}"
                else:
                    rows, notes = diagram.rows, notes + diagram.warnings
                    findings |= {"scan": {"parameter": scan.name, "range": spec.range}}
                    findings["bifurcations"] = diagram.bifurcations()
                    if not found and diagram.first:
                        setting.move(scan, value := diagram.first[0])
                        notes.append(
                            f"At the case's own values {findings.pop('error').partition('. ')[0]}. The state that is "
                            f"stored and described is that at {scan.name} = {value:.6g}."
                        )
                        findings |= _described(setting, found := search())
                        space = setting.system.space
    findings["warnings"] += notes
    findings["finding"] = _sentence(findings) if found else findings["finding"]
    fields = dict(zip(names, found.state, strict=True)) if found else {}
    return store("steady", case, job, folder, space, findings, fields, rows)
