"""Fits against closed forms and SciPy. Most use one model, exponential growth, so that little is compiled."""

import csv

import numpy as np
import pytest
from scipy import optimize, stats

import ecofem
import fits
from fits import QUICK, write_table
from support import call, example, make, needs_data, read_json, save

TIMES = np.repeat(np.linspace(0, 4, 9), 4)
GROWTH = 5 * np.exp(0.5 * TIMES)
BOUNDS = {"r": [-3, 3], "n": [0.01, 1e3], "s": [0.01, 1e3]}


def growth(folder, values, fitted="rn", changes=None, columns=None, **survey):
    table = write_table(folder / "counts.csv", t=TIMES, y=values, **(columns or {}))
    data = {"table": table, "time": "t", "column": "y", "observes": "u", "error": "poisson"} | survey
    fit = {"parameters": {name: {"bounds": BOUNDS[name]} for name in fitted}, "data": [data]}
    changes = {"time.tolerance": 1e-9} | QUICK | (changes or {})
    species = {"u": {"reaction": "r*u", "initial": "n"}}
    return make(
        species, end=4, parameters={"r": 0.2, "n": 2} | ({"s": 1} if "s" in fitted else {}), fit=fit, changes=changes
    )


def fit(case, folder, **options):
    return ecofem.fit(case, folder / "out", overwrite=True, **options)


def column(found, key):
    return np.array([one[key] for one in found["parameters"].values()])


def counts(seed=1):
    return np.random.default_rng(seed).poisson(GROWTH)


def least(function, start):
    return optimize.minimize(function, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11})


def second_derivatives(function, x):
    steps = np.diag(1e-3 * x)
    corners = [(1, 1, 1), (-1, -1, 1), (1, -1, -1), (-1, 1, -1)]
    sums = [[sum(sign * function(x + i * a + j * b) for i, j, sign in corners) for a in steps] for b in steps]
    return np.array(sums) / (4e-6 * np.outer(x, x))


# For each error model: further keys, and SciPy's distribution at a density and a spread.
ERRORS = {
    "normal": ({"sd": "s"}, stats.norm),
    "normal, with an sd that grows": ({"sd": "s*u/20"}, lambda u, s: stats.norm(u, s * u / 20)),
    "lognormal": ({"sd": "s/10"}, lambda u, s: stats.lognorm(s / 10, scale=u)),
    "poisson": ({}, lambda u, _: stats.poisson(u)),
    "negative-binomial": ({"size": "s"}, lambda u, s: stats.nbinom(s, s / (s + u))),
    "bernoulli": ({"observes": "u/(u + 9)"}, lambda u, _: stats.bernoulli(u / (u + 9))),
}


@pytest.mark.parametrize("name", ERRORS)
def test_estimates_and_their_errors_are_scipys(name, tmp_path):
    keys, law = ERRORS[name]
    y, fitted = law(GROWTH, 3).rvs(random_state=5), "rns" if {"sd", "size"} & set(keys) else "rn"
    found = fit(growth(tmp_path, y, fitted, error=name.split(",")[0], **keys), tmp_path)

    def objective(theta):
        one = law(theta[1] * np.exp(theta[0] * TIMES), theta[-1])
        return -(one.logpdf if "normal" in name else one.logpmf)(y).sum()

    best = least(objective, column(found, "estimate") * 1.01)
    assert (found["converged"], found["observations"], found["warnings"]) == (True, len(y), [])
    np.testing.assert_allclose(column(found, "estimate"), best.x, rtol=1e-4)
    assert (found["log_likelihood"], found["aic"]) == pytest.approx(
        (-best.fun, 2 * best.fun + 2 * len(fitted)), abs=1e-5
    )
    sd = np.sqrt(np.linalg.inv(second_derivatives(objective, best.x)).diagonal())
    np.testing.assert_allclose(column(found, "sd"), sd, rtol=2e-3)


def test_profile_ends_where_the_posterior_has_fallen_by_its_threshold(tmp_path):
    y = np.random.default_rng(3).poisson(GROWTH / 20)
    changes = {"fit.profiles": True, "fit.parameters.n.prior": "gamma(3, 10)"}
    found = fit(growth(tmp_path, y, changes=changes), tmp_path)

    def data(r, n):
        return stats.poisson.logpmf(y, n * np.exp(r * TIMES)).sum()

    def objective(r, n):
        return -data(r, n) - stats.gamma.logpdf(n, 3, scale=0.1)

    best = least(lambda theta: objective(*theta), [0.5, 0.3])
    np.testing.assert_allclose(column(found, "estimate"), best.x, rtol=1e-4)
    assert found["log_likelihood"] == pytest.approx(data(*best.x), abs=1e-3)
    for side in ("lower", "upper"):
        r, n = column(found, side)
        falls = [
            optimize.minimize_scalar(lambda other, r=r: objective(r, other), bounds=(0.01, 5)).fun - best.fun,
            optimize.minimize_scalar(lambda other, n=n: objective(other, n), bounds=(-1, 2)).fun - best.fun,
        ]
        np.testing.assert_allclose(falls, stats.chi2.ppf(0.95, 1) / 2, atol=3e-3)


@pytest.mark.parametrize(("unit", "sd"), [(1e-9, 1), (1e9, 1e3), (-1, 1e-4)])
def test_exact_data_give_the_truth_in_any_unit(unit, sd, tmp_path):
    changes = {"parameters.n": 30 * unit, "fit.parameters.n.bounds": sorted([0, unit * np.inf])}
    found = fit(growth(tmp_path, unit * GROWTH, changes=changes, error="normal", sd=sd), tmp_path)
    assert found["converged"]
    np.testing.assert_allclose(column(found, "estimate"), [0.5, 5 * unit], rtol=1e-6)


def test_columns_give_effort_and_sd_and_choose_rows(tmp_path):
    effort, se = 1 + np.arange(len(TIMES)) % 3, 1 + TIMES
    y = effort * GROWTH + se * np.random.default_rng(0).normal(size=len(TIMES))
    cells = np.where(np.arange(len(y)) == 7, "NA", y.astype(str))
    keys = {"error": "normal", "sd": "2*se", "effort": "nights", "rows": "t < 4"}
    found = fit(growth(tmp_path, cells, columns={"nights": effort, "se": se}, **keys), tmp_path)
    used = (TIMES < 4) & (cells != "NA")
    best = optimize.least_squares(lambda p: ((effort * p[1] * np.exp(p[0] * TIMES) - y) / se)[used], [0.5, 5])
    np.testing.assert_allclose(column(found, "estimate"), best.x, rtol=1e-4)
    assert (found["observations"], found["dropped"]) == (31, 5)
    assert "5 of 36 rows were left out: 4 not chosen by `rows` and 1 with an empty value" in found["warnings"][0]
    rows = list(csv.DictReader((tmp_path / "out" / "residuals.csv").open()))
    assert [int(row["line"]) for row in rows] == (np.flatnonzero(used) + 2).tolist()
    np.testing.assert_allclose([float(row["residual"]) for row in rows], -best.fun * se[used], atol=2e-3)


def test_a_bound_holds_the_estimate_and_ends_the_interval(tmp_path):
    y = counts()
    found = fit(growth(tmp_path, y, changes={"fit.parameters.r.bounds": [0, 0.45], "fit.profiles": True}), tmp_path)
    r, n = found["parameters"].values()
    assert found["converged"]
    assert r["lower"] < r["estimate"] == r["upper"] == 0.45
    assert n["estimate"] == pytest.approx(y.sum() / np.exp(0.45 * TIMES).sum(), rel=1e-5)
    assert [text[:23] for text in found["warnings"]] == ["r is at its upper bound"]


def test_a_product_is_not_identifiable(tmp_path):
    found = fit(growth(tmp_path, counts(), "rns", {"fit.profiles": True}, observes="s*u"), tmp_path)
    alone = fit(growth(tmp_path, counts(), changes={"fit.profiles": True}), tmp_path)
    assert found["converged"]
    most = alone["parameters"]["n"]["upper"]  # which the product has when s is at its bound of 0.01
    assert "cannot tell n, s apart" in found["warnings"][0]
    assert found["parameters"]["r"] == pytest.approx(alone["parameters"]["r"], rel=1e-3)
    assert [found["parameters"]["n"][key] for key in ("sd", "lower", "upper")] == [
        None,
        0.01,
        pytest.approx(100 * most, rel=1e-3),
    ]


def test_a_prior_does_not_hide_that_the_data_cannot_tell(tmp_path):
    case = growth(tmp_path, counts(), "rns", {"fit.parameters.s.prior": "normal(2, 0.1)"}, observes="s*u")
    found = fit(case, tmp_path)
    assert (found["parameters"]["s"]["estimate"], found["parameters"]["s"]["sd"]) == pytest.approx((2, 0.1), rel=1e-3)
    assert "cannot tell n, s apart" in found["warnings"][0]


@pytest.mark.long
def test_many_parameters_give_the_fit_of_a_regression(tmp_path):
    """With a rate for each year, the logarithm of the density is linear in the parameters."""
    t, names = np.linspace(0, 18, 73), [f"r{i}" for i in range(18)]
    design = np.clip(t[:, None] - np.arange(18), 0, 1)
    logs = design @ np.sin(np.arange(18)) + np.random.default_rng(0).normal(0, 0.1, len(t))
    data = {"table": write_table(tmp_path / "y.csv", t=t, y=np.exp(logs)), "time": "t", "column": "y", "observes": "u"}
    section = {"parameters": {name: {} for name in names}, "data": data | {"error": "lognormal", "sd": 0.1}}
    rate = " + ".join(f"{name}*(t >= {i})*(t < {i + 1})" for i, name in enumerate(names))
    species = {"u": {"reaction": f"({rate})*u", "initial": 1}}
    case = make(species, end=18, parameters=dict.fromkeys(names, 0), fit=section | {"starts": 1, "refine": False})
    found, best = fit(case, tmp_path), np.linalg.lstsq(design, logs)[0]
    sd = 0.1 * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    for key, expected in (("estimate", best), ("sd", sd), ("lower", best - 1.96 * sd), ("upper", best + 1.96 * sd)):
        np.testing.assert_allclose(column(found, key), expected, atol=5e-4)


def test_dates_places_on_earth_and_words_for_presence_are_read(tmp_path):
    from ecofem.stack import require_dolfinx
    from ecofem.studies.fit.study import require_surveys
    from ecofem.studies.setup import space_of

    (tmp_path / "nodes.txt").write_text("10 50\n11 50\n11 51\n10 51\n")
    (tmp_path / "cells.txt").write_text("1 2 3\n1 3 4\n")
    rows = [
        "Date;Lon;Lat;Found",
        "14.01.2024;10,5;50,2;TRUE",
        "15.01.2024;12,5;50,2;TRUE",
        "21.01.2024;10,5;50,7;FALSE",
    ]
    (tmp_path / "finds.csv").write_text("\r\n".join([*rows, "22.01.2024;10,5;50,7;"]), encoding="utf-8-sig")
    mesh = {"type": "tables", "nodes": tmp_path / "nodes.txt", "cells": tmp_path / "cells.txt", "crs": "EPSG:4326"}
    data = {"table": tmp_path / "finds.csv", "time": "date", "place": ["lon", "lat"], "column": "found"}
    section = {"parameters": {"p": {}}, "data": [data | {"observes": "u", "error": "bernoulli"}]}
    time = {"start": "2024-01-07", "end": 3, "unit": "weeks"}
    case = make({"u": {"initial": "p"}}, mesh | {"units": "km"}, parameters={"p": 0.5}, fit=section, time=time)
    space = space_of(case, require_dolfinx())
    with pytest.raises(ecofem.InputError, match=r"finds.csv, line 3: \(12.5, 50.2\) is outside the habitat"):
        require_surveys(case, space)
    (survey,) = require_surveys(case.replace({"fit.data.0.outside": "drop"}), space)
    assert (survey.times.tolist(), survey.observed.tolist(), survey.lines.tolist()) == ([1, 2], [1, 0], [2, 4])
    assert survey.dropped == {"with an empty value": 1, "outside the habitat": 1}
    assert np.linalg.norm(np.diff(survey.points, axis=0)) == pytest.approx(55.6, abs=0.1)


def test_a_trial_that_blows_up_is_passed_over(tmp_path):
    changes = {"species.u.reaction": "r*u^2", "parameters.r": 0.3, "fit.starts": None, "time.tolerance": 1e-7}
    found = fit(growth(tmp_path, 1 / (1 - 0.24 * TIMES), changes=changes, error="lognormal", sd=0.1), tmp_path)
    assert "fault" in found["starts"][0]
    np.testing.assert_allclose(column(found, "estimate"), [0.24, 1], rtol=1e-4)


def test_starts_leave_a_trap_at_the_bounds(tmp_path):
    changes = {"parameters.n": 0, "fit.parameters.n.bounds": [0, 1e4], "fit.starts": None}
    found = fit(growth(tmp_path, GROWTH, changes=changes, error="normal", sd=1, observes="u^2/5"), tmp_path)
    np.testing.assert_allclose(column(found, "estimate"), [0.25, 5], rtol=1e-5)


def test_a_model_that_fails_everywhere_says_why(tmp_path):
    changes = {"species.u.reaction": "r*u^2", "parameters.r": 0.3, "time.tolerance": 1e-4}
    with pytest.raises(ecofem.ComputationError, match="fails at every start"):
        fit(growth(tmp_path, counts(), changes=changes), tmp_path)
    assert read_json(tmp_path / "out" / "summary.json")["status"] == "failed"


def test_an_impossible_observation_is_named(tmp_path):
    found = fit(growth(tmp_path, counts(), observes="u*(t > 0)"), tmp_path)
    assert "4 observation(s) all but impossible, such as" in found["warnings"][0]
    assert "counts.csv, line 2" in found["warnings"][0]


def test_a_coarse_tolerance_is_told_with_the_size_of_its_effect(tmp_path):
    changes = {"time.tolerance": 0.01, "fit.refine": True}
    found = fit(case := growth(tmp_path, GROWTH, changes=changes, error="lognormal", sd=1e-6), tmp_path)
    r, finer = found["parameters"]["r"], fit(case.replace({"time.tolerance": 0.01 / 30}), tmp_path)["parameters"]["r"]
    assert found["refinement"]["tolerance"]["r"] * r["sd"] == pytest.approx(
        abs(r["estimate"] - finer["estimate"]), rel=0.1
    )
    assert "A finer tolerance moves" in found["warnings"][0]


@pytest.mark.long
def test_counts_on_a_line_give_the_fit_of_the_exact_solution(tmp_path):
    case, _ = fits.spreading(tmp_path / "counts.csv", 0)
    t, x, y = np.loadtxt(tmp_path / "counts.csv", delimiter=",", skiprows=1).T

    def mean(diffusion, r, n):
        return n * np.exp(r * t) * (1 + 0.9 * np.cos(np.pi * x) * np.exp(-diffusion * np.pi**2 * t))

    found = fit(case.replace(QUICK | {"fit.refine": True}), tmp_path)
    best = least(lambda theta: -stats.poisson.logpmf(y, mean(*theta)).sum(), [0.05, 0.4, 30])
    np.testing.assert_allclose(column(found, "estimate"), best.x, rtol=3e-3)
    assert found["warnings"] == []
    again = ecofem.run(tmp_path / "out" / "fitted.yaml", tmp_path / "again")
    assert again.summary["species"]["u"]["mean"] == pytest.approx(best.x[2] * np.exp(2 * best.x[1]), rel=1e-3)
    coarse = fit(case.replace(QUICK | {"fit.refine": True, "mesh.cells": 2}), tmp_path)
    assert "A finer mesh moves D by" in coarse["warnings"][0]


@pytest.mark.parametrize(
    ("value", "changes", "words"),
    [
        (-1, {}, r"counts.csv, line 6: y is -1, but under poisson it must be a count"),
        (2.5, {}, r"counts.csv, line 6: y is 2.5"),
        (0, {"fit.data.0.error": "lognormal", "fit.data.0.sd": 1}, r"counts.csv, line 6: y is 0, but under lognormal"),
        (1, {"fit.data.0.error": "bernoulli"}, r"line 2: .* must be 0 or 1.* 34 more row"),
        (1, {"time.end": 3.9}, r"counts.csv, line 34: t = 4 is outside the run's time"),
        (1, {"time.start": 0.1}, r"counts.csv, line 2: t = 0 is outside the run's time"),
        (1, {"fit.data.0.column": "z"}, r"data.0.column: .*unknown column 'z'"),
        (1, {"fit.data.0.error": "normal"}, r"normal needs the key 'sd'"),
        (1, {"fit.data.0.sd": 1}, r"poisson takes no sd"),
        (1, {"fit.data.0.error": "normal", "fit.data.0.sd": "-n"}, r"data.0.sd: must be positive"),
        (1, {"fit.data.0.rows": "t > 9"}, r"no row is left"),
        (1, {"fit.data.0.place": "t"}, r"has no space"),
        (1, {"parameters.s": 1, "fit.parameters.s": {}}, r"parameters.s: neither the model nor"),
        (1, {"fit.parameters.q": {}}, r"parameters.q: .*no value to start from"),
        (1, {"parameters.r": "0.1*t"}, r"only a plain number can be fitted"),
        (1, {"parameters.r": 4}, r"r.bounds: the search would start outside"),
        (1, {"fit.parameters.r.bounds": [1, 0]}, r"lower must be below the upper"),
        (1, {"fit.parameters.n.prior": "beta(1, 1)"}, r"n.prior: is 0 outside 0 to 1"),
        (1, {"fit.parameters.n.prior": "normal(r, 1)"}, r"cannot depend on a fitted parameter"),
        (1, {"time.end": "2*n"}, r"stands in time.end"),
        (1, {"mesh": {"type": "interval", "cells": 4}}, r"varies in place.*total\(u\)"),
        (1, {"mesh": {"type": "interval", "cells": 4}, "fit.data.0.place": "t"}, r"line 14: .*outside the habitat"),
        (1, {"fit": None}, r"fit: the case needs this section"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(value, changes, words, tmp_path):
    y = np.where(np.arange(len(TIMES)) == 4, value, counts() + 2)
    with pytest.raises(ecofem.InputError, match=words):
        fit(growth(tmp_path, y).replace(changes), tmp_path)
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_drafts_leave_no_error_in_the_estimates(tmp_path):
    """The data are so exact that the best fit of drafts is many standard errors off."""
    case, truth = fits.spreading(tmp_path / "counts.csv", 0)
    survey = {"table": tmp_path / "counts.csv", "time": "t", "place": "x", "observes": "u", "column": "count"}
    changes = {"fit.data": [survey | {"error": "normal", "sd": 1e-8}], "fit.simulate": truth, "time.tolerance": 1e-10}
    found = fit(case.replace(QUICK | changes), tmp_path)
    assert found["converged"]
    np.testing.assert_allclose(column(found, "estimate"), list(truth.values()), rtol=1e-8)


def test_a_stopped_fit_goes_on_to_the_same_result(tmp_path):
    from ecofem.stack import require_dolfinx
    from ecofem.studies.fit import study
    from ecofem.studies.job import Job

    case = growth(tmp_path, counts(), changes={"fit.starts": 3, "fit.profiles": True})
    whole, stops = fit(case, tmp_path), 0
    while stops < 50:
        asked = iter([False] * 12 + [True]).__next__
        _, summary, found = study.fit(case, Job(require_dolfinx(), tmp_path / "parts", resume=True, stop_asked=asked))
        if summary["status"] != "stopped":
            break
        stops += 1
    assert 2 <= stops < 50
    for key in ("estimate", "sd", "lower", "upper"):
        np.testing.assert_allclose(column(found, key), column(whole, key), rtol=1e-4)
    with pytest.raises(ecofem.InputError, match="the case has changed"):
        ecofem.fit(growth(tmp_path, counts(2)), tmp_path / "parts", resume=True)


@pytest.mark.long
def test_a_search_that_did_not_converge_says_so_first(tmp_path):
    case = growth(tmp_path, counts(), changes={"fit.iterations": 1, "output.pictures": True, "title": "Voles"})
    status, out, err = call("fit", save(case, tmp_path / "voles.yaml"), "-o", tmp_path / "out")
    assert (status, "NOT converged" in out, "did not converge" in err, "warning" in err) == (1, True, True, False)
    assert read_json(tmp_path / "out" / "fit.json")["converged"] is False
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<header>\n  <h1>The search did not converge: Voles</h1>" in page


@pytest.mark.long
def test_draws_follow_a_conjugate_posterior_that_a_bound_cuts(tmp_path):
    import xarray

    y = np.random.default_rng(3).poisson(GROWTH / 100)
    changes = {"parameters": {"r": 0.5, "n": 0.1}, "fit.parameters.n": {"bounds": [0.05, 9], "prior": "gamma(2, 3)"}}
    found = fit(growth(tmp_path, y, "n", changes), tmp_path, sample=1000)["parameters"]["n"]["posterior"]
    exact = stats.truncate(stats.make_distribution(stats.gamma)(a=2.0 + y.sum()) / (3 + GROWTH.sum() / 5), 0.05, 9)
    sd = float(exact.standard_deviation())
    assert (found["mean"], found["sd"]) == pytest.approx((float(exact.mean()), sd), abs=0.06 * sd)
    assert found["rhat"] < 1.01
    with xarray.open_dataset(tmp_path / "out" / "posterior.nc", group="posterior") as draws:
        assert (draws["n"].dims, draws["n"].shape) == (("chain", "draw"), (4, 1000))
        assert float(draws["n"].mean()) == pytest.approx(found["mean"])


@pytest.mark.long
def test_the_example_finds_its_truth_and_draws_it(tmp_path):
    changes = {"mesh.cells": [20, 15], "output.pictures": True, "fit.starts": 1, "fit.refine": False}
    found = fit(example("beetles", changes), tmp_path)
    assert (np.abs(column(found, "estimate") - column(found, "truth")) < 3 * column(found, "sd")).all()
    assert not [text for text in read_json(tmp_path / "out" / "summary.json")["warnings"] if ".png" in text]
    assert (tmp_path / "out" / "report.html").read_text().count("<figure>") == 3


@needs_data
def test_lynx_and_hare_arrive_from_afar(tmp_path):
    found = fit(fits.lynx_and_hare([3] * 8).replace({"fit.profiles": False}), tmp_path)
    np.testing.assert_allclose(column(found, "estimate"), [row[0] for row in fits.LYNX_AND_HARE.values()], rtol=1e-3)
    assert found["log_likelihood"] == pytest.approx(fits.LYNX_AND_HARE_LOG_LIKELIHOOD, abs=1e-4)
    assert found["warnings"] == []


@needs_data
@pytest.mark.long
@pytest.mark.parametrize("key", [("10k", "fisher"), ("20k", "porous")])
def test_scratch_assay(key, tmp_path):
    found = fit(fits.scratch_assay(*key, cells=185).replace(QUICK), tmp_path)
    np.testing.assert_allclose(column(found, "estimate")[:2], fits.SCRATCH_ASSAYS[key], rtol=0.01)
