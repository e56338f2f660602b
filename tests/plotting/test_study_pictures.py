import itertools
import json

import numpy as np
import pytest

import ecofem
from ecofem.plotting import pictures, report
from ecofem.plotting import render_worker as studio
from ecofem.results.folder import Folder


@pytest.fixture
def study(copied, drawn):
    """The folder of a study with these `files`, and with the fields of `run`."""

    def study(kind, files, run=None, **summary):
        folder = copied(run or "point", study=kind, **summary)
        if not run:
            (folder / "fields.vtkhdf").unlink()
        for name, content in files.items():
            (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return folder

    return study


def page_of(folder):
    for order in pictures.usual_orders(folder):
        if order.name != "final.png":
            studio.make(order, folder, Folder(folder), {})
    page = (folder / "report.html").read_text()
    assert "This report lacks" not in page
    return page


def test_convergence(study, drawn):
    rows = [
        {
            "scheme": scheme,
            "value": k,
            "width": k,
            "seconds": 0.1 * order / k,
            "errors": {"u": {"max": k**order, "l2": k**order / 3, "h1": None}},
            "orders": {"u": {"max": order + 0.03 if k < 0.1 else None, "l2": None, "h1": None}},
        }
        for scheme, order in (("imex", 1), ("imsp2", 2))
        for k in (0.1, 0.05, 0.025)
    ]
    page = page_of(study("convergence", {"convergence.json": rows}, vary="step", reference="the exact solution"))
    errors, work = drawn[0].axes[0], drawn[1].axes[0]
    assert (errors.get_xscale(), errors.get_yscale()) == ("log", "log")
    slopes = [np.polyfit(*np.log(line.get_data()), 1)[0] for line in errors.lines]
    np.testing.assert_allclose(slopes, [1, 2, 1, 2])
    assert [text.get_text() for text in errors.texts] == ["slope 1", "slope 2"]
    np.testing.assert_allclose(work.lines[1].get_data(), [[2, 4, 8], [0.01, 0.0025, 0.000625]])
    assert "<td>6.250e-04</td><td>2.03</td>" in page
    assert "ecofem converge case.yaml" in page
    assert page.count("<figure>") == 2


def test_stability(study, drawn):
    k = np.linspace(0, 3, 61)
    rate = 0.1 - 0.4 * (k**2 - 1) ** 2 / (1 + k**2)
    curves = {"wavenumber": list(k), "growth_rate": list(rate)}
    curves |= {"scheme_wavenumber": list(k), "scheme_growth_rate": [*(0.9 * rate[:-1]), None]}
    empty = dict.fromkeys(["turing", "hopf", "growth_rate", "wavenumber", "wavelength", "amplification", "dispersion"])
    saddle = empty | {"state": {"u": 0, "v": 0}, "type": "saddle", "stable": False, "eigenvalues": [[1, 0], [-2, 0]]}
    node = saddle | {"state": {"u": 1, "v": 0.5}, "type": "stable node", "stable": True, "turing": True}
    node |= {"growth_rate": 0.1, "wavenumber": 1.0, "dispersion": curves}
    points = [
        {"value": a, "state": {"u": a, "v": a * (1 - a)}, "local_growth_rate": 0.5 - a, "growth_rate": None}
        for a in np.linspace(0, 1, 41)
    ]
    scan = {"parameter": "alpha", "points": points, "thresholds": [{"value": 0.5, "kind": "Hopf", "state": {"u": 0.5}}]}
    findings = {"equilibria": [saddle, node], "frozen": ["Light <is> frozen."], "scan": scan}
    page = page_of(study("stability", {"stability.json": findings}))
    dispersion, eigenvalues, _, rates = drawn[0].axes
    np.testing.assert_array_equal(dispersion.lines[1].get_ydata(), rate)
    assert "stable node, Turing" in dispersion.get_title()
    np.testing.assert_array_equal(eigenvalues.lines[-1].get_xdata(), [1, -2])
    assert rates.texts[0].get_text() == "Hopf 0.5"
    assert "Light &lt;is&gt; frozen." in page


@pytest.mark.parametrize("run", ["point", "line"])
def test_control(study, refill, drawn, run):
    costs = {
        "optimal": {"total": 1.5, "terms": {"E^2": 0.5, "u": 1.0}},
        "nothing": {"total": 3.0, "terms": {"E^2": 0.0, "u": 3.0}},
        "constant": {"total": 2.0, "terms": {"E^2": 0.25, "u": 1.75}, "effort": 0.125},
    }
    history = {"history.csv": "iteration,objective,residual,seconds\n0,3,1,0.1\n1,1.7,0.1,0.2\n2,1.5,0,0.3\n"}
    folder = study("control", history, run, effort="E", objective=1.5, converged=True, iterations=2, costs=costs)
    result = ecofem.load(folder)
    u = np.array([result.field("u", time) for time in result.times])
    refill(folder, result.times, {"u": u, "E": 1 - u})
    page = page_of(folder)
    if result.dimension:
        assert [axes.get_title() for axes in drawn[0].axes] == [f"{n}, t = {t}" for n in "uE" for t in range(4)]
    else:
        np.testing.assert_array_equal(drawn[0].axes[1].lines[0].get_ydata(), 1 - u[:, 0])
    np.testing.assert_array_equal(drawn[1].axes[0].lines[0].get_ydata(), [3, 1.7, 1.5])
    assert "<td>constant, at 0.125</td><td>2</td><td>0.25</td><td>1.75</td>" in page


@pytest.mark.parametrize("count", [1, 2, 3])
def test_sweeps(study, drawn, count):
    values = {"parameters.alpha": ["0.5", "1/4", "1"], "time.scheme": ["imex", "$a$"], "seed": ["1", "2"]}
    swept = list(values)[:count]
    members = list(itertools.product(*(values[key] for key in swept)))
    lines = [",".join([*member, "completed", str(i), "9"]) for i, member in enumerate(members[:-1])]
    table = "\n".join([",".join([*swept, "status", "u_mean", "seconds"]), *lines, ",".join(members[-1]) + ",failed,,"])
    page = page_of(study("sweep", {"sweep.csv": table}, swept=swept, members=len(members)))
    axes = drawn[0].axes[0]
    if count == 2:
        np.testing.assert_array_equal(axes.images[0].get_array().filled(np.nan), [[2, 0, 4], [3, 1, np.nan]])
    else:
        means = [1, 0, np.nan] if count == 1 else [5.5, 1.5, 9]
        np.testing.assert_array_equal(axes.lines[-2].get_data(), [[0.25, 0.5, 1], means])
    assert f"Of its {len(members)} members, {len(members) - 1} completed" in page


def test_a_study_that_stored_nothing_still_has_a_page(study):
    folder = study("convergence", {}, status="failed", error="u blew up")
    assert [order.name for order in pictures.usual_orders(folder)] == ["report.html"]
    assert "u blew up" in page_of(folder)


def test_audit(copied, drawn):
    errors = {"step_error": [0, 0.01, 0.2, 0.9], "mesh_error": [0, 0.001, 0.01, None]}
    findings = {"verdict": "Trust the fields until t = 1.", "trusted_until": 1, "statistics_until": 3, **errors}
    findings |= {"times": [0, 1, 2, 3], "statistics_error": [0, 0.001, 0.004, 0.02], "threshold": 0.05}
    folder = copied("point", audit=findings)
    report.write(folder, folder / "report.html", folder, {})
    np.testing.assert_array_equal(drawn[0].axes[0].lines[0].get_ydata(), [np.nan, 0.01, 0.2, 0.9])
    page = (folder / "report.html").read_text()
    assert findings["verdict"] in page
    assert "ecofem run case.yaml --audit" in page
