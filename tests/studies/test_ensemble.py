"""Ensembles against closed forms, and against single runs of their members."""

import csv
import tracemalloc

import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ecofem
from ecofem.studies.ensemble import study
from ecofem.studies.ensemble.moments import Moments
from ecofem.studies.job import Job
from support import assert_same_ensembles, call, grid, make, read_json, save

NOISE = {"amplitude": "0.4*u", "correlation": "uniform"}


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(path, name):
    return np.array([float(row[name] or "nan") for row in table(path)])


def alone(case, row, folder):
    """The member of a row of members.csv, as a plain run."""
    changes = {key: float(value) for key, value in row.items() if key.startswith("parameters.")}
    return ecofem.run(case.replace(changes | {"seed": int(row["seed"])}), folder / f"alone-{row['member']}")


def growth(mesh, **ensemble):
    """Noise, random initial values, a drawn parameter, events of both kinds, and each kind of measure."""
    u = {"diffusion": 0.1, "reaction": "r*u", "initial": "1 + 0.1*normal(0, 1) - x/2", "noise": NOISE}
    events = [
        {"every": 0.33, "set": {"u": "0.9*u"}},
        {"when": "total(u) > 1.3", "set": {"u": "u/2"}},
        {"when": "total(u) < 0.5", "stop": True},
    ]
    measures = {"low": "total(u) < 0.7", "sum": {"accumulate": "total(u) + t"}, "high": {"first": "u > 1.1"}}
    ensemble = {"members": 12, "parameters": {"r": "normal(0.3, 0.5)"}} | ensemble
    sections = {"parameters": {"r": 0}, "events": events, "measures": measures, "output": {"every": 0.5}}
    return make({"u": u}, mesh, 1.5, step=0.02, ensemble=ensemble, **sections)


def test_geometric_brownian_motion(tmp_path):
    species, count = {"u": {"reaction": "0.3*u", "initial": 1, "noise": NOISE}}, 5000
    case = make(species, scheme="lawson-heun", step=0.05, measures={"down": "u < 1"}, ensemble={"members": count})
    found = ecofem.ensemble(case, tmp_path)
    assert found == read_json(tmp_path / "ensemble.json")
    law, total, down = stats.lognorm(0.4, scale=np.exp(0.22)), found["species"]["u"]["total"], found["measures"]["down"]
    expected = {"mean": law.mean(), "sd": law.std(), "q05": law.ppf(0.05), "q50": law.median(), "q95": law.ppf(0.95)}
    assert {key: total[key] for key in expected} == pytest.approx(expected, rel=0.04)
    assert down["probability"] == pytest.approx(law.cdf(1), abs=0.02)
    interval = stats.binomtest(round(down["probability"] * count), count).proportion_ci(method="wilson")
    assert down["probability_interval"] == pytest.approx(interval)
    t = column(tmp_path / "bands.csv", "t")
    np.testing.assert_allclose(t, np.linspace(0, 1, 21))
    np.testing.assert_allclose(column(tmp_path / "bands.csv", "u_total_mean"), np.exp(0.3 * t), rtol=0.02)
    assert ecofem.load(tmp_path).field("u_sd") == pytest.approx(total["sd"])
    assert (found["members"], found["warnings"], (tmp_path / "parts").exists()) == (count, [], False)


@pytest.mark.parametrize("mesh", [{"type": "point"}, pytest.param(grid(6), marks=pytest.mark.long)])
def test_each_member_is_the_run_of_its_seed_and_parameters(mesh, tmp_path):
    found = ecofem.ensemble(case := growth(mesh), tmp_path / "all")
    rows, result = table(tmp_path / "all" / "members.csv"), ecofem.load(tmp_path / "all")
    runs = [alone(case, row, tmp_path) for row in rows]
    for row, run in zip(rows, runs, strict=True):
        expected = [run.summary["species"]["u"]["total"], *map(run.summary["measures"].get, ("low", "sum"))]
        assert [float(row[name]) for name in ("u_total", "low", "sum")] == pytest.approx(expected, rel=1e-10)
        assert float(row["stopped_at"] or 1.5) == pytest.approx(run.summary["time"])
    assert 0 < found["stopped"]["members"] == sum(run.summary["time"] < 1.5 for run in runs) < 12
    for t in result.times:  # a member that was stopped keeps its last state
        u, high = (np.array([run.field(name, min(t, run.times[-1])) for run in runs]) for name in ("u", "high"))
        np.testing.assert_allclose(result.field("u_mean", t), u.mean(axis=0), rtol=1e-10)
        np.testing.assert_allclose(result.field("u_sd", t), u.std(axis=0, ddof=1), rtol=1e-9)
        np.testing.assert_allclose(result.field("high_probability", t), np.isfinite(high).mean(axis=0))
        np.testing.assert_allclose(result.field("high_mean", t), np.ma.masked_invalid(high).mean(axis=0).filled(np.nan))
    assert found["measures"]["high"].get("probability") == (None if result.dimension else np.isfinite(high).mean())


def test_adaptive_members_of_unlike_sizes_keep_their_accuracy(tmp_path):
    laws = {"r": "lognormal(0, 2)", "K": "lognormal(0, 10)"}
    species, parameters = {"u": {"reaction": "r*u*(1 - u/K)", "initial": "start"}}, {"r": 1, "K": 1, "start": "K/10"}
    ecofem.ensemble(
        make(species, end=3, parameters=parameters, ensemble={"members": 300, "parameters": laws}), tmp_path
    )
    r, K, u = (column(tmp_path / "members.csv", name) for name in ("parameters.r", "parameters.K", "u_total"))
    np.testing.assert_allclose(u, K / (1 + 9 * np.exp(-3 * r)), rtol=1e-3)
    assert stats.kstest(np.log(r) / 2, "norm").pvalue > 1e-3
    assert abs(stats.spearmanr(r, K).statistic) < 0.2


def test_adaptive_members_have_their_own_events(tmp_path):
    """Each is halved whenever it reaches 2, and stops when its clock reaches 1."""
    species = {"u": {"reaction": "r*u", "initial": 1}, "clock": {"reaction": "r/2", "initial": 0}}
    events = [{"when": "u > 2", "set": {"u": "u/2"}}, {"when": "clock > 1", "stop": True}]
    sections = {"parameters": {"r": 1}, "events": events, "measures": {"span": {"accumulate": 1}}}
    case = make(species, end=2, ensemble={"members": 30, "parameters": {"r": "uniform(0.5, 2)"}}, **sections)
    found = ecofem.ensemble(case, tmp_path)
    r, u, span = (column(tmp_path / "members.csv", name) for name in ("parameters.r", "u_total", "span"))
    np.testing.assert_allclose(span, np.minimum(2 / r, 2), rtol=1e-6)
    np.testing.assert_allclose(u, np.exp(r * span % np.log(2)), rtol=1e-5)
    assert found["stopped"]["members"] == (r > 1).sum()


def test_an_event_may_come_at_a_drawn_time(tmp_path):
    ensemble, events = {"members": 5, "parameters": {"T": "uniform(0.2, 0.8)"}}, [{"at": "T", "set": {"u": 0}}]
    case = make({"u": {"reaction": 1, "initial": 0}}, parameters={"T": 0.5}, events=events, ensemble=ensemble)
    ecofem.ensemble(case, tmp_path)
    assert column(tmp_path / "members.csv", "u_total") == pytest.approx(
        1 - column(tmp_path / "members.csv", "parameters.T")
    )


def test_the_sobol_indices_of_ishigamis_function(tmp_path):
    species = {"u": {"initial": "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"}}
    ensemble = {"members": 1024, "parameters": dict.fromkeys("abc", "uniform(-pi, pi)"), "sensitivity": True}
    case = make(species, step=1, parameters=dict.fromkeys("abc", 0), measures={"one": "1 + 0*u"}, ensemble=ensemble)
    found = ecofem.ensemble(case, tmp_path)
    a, b, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    for key, parts in (("first_order", [a, b, 0]), ("total", [a + both, b, both])):
        for one, part in zip(found["sensitivity"]["u_total"].values(), parts, strict=True):
            assert one[key] == pytest.approx(exact := part / (a + b + both), abs=0.03)
            assert one[f"{key}_interval"][0] < exact < one[f"{key}_interval"][1]
    assert (found["members"], found["runs"], found["sensitivity"]["one"]) == (1024, 5120, None)


@pytest.mark.long
def test_noise_keeps_its_share_of_the_variance(tmp_path):
    ensemble = {"members": 2048, "parameters": {"a": "normal(0, 1)"}, "sensitivity": True}
    case = make({"u": {"initial": "a", "noise": {"amplitude": 1}}}, step=1, parameters={"a": 0}, ensemble=ensemble)
    found = ecofem.ensemble(case, tmp_path)["sensitivity"]["u_total"]["a"]
    assert [found["first_order"], found["total"]] == pytest.approx([0.5, 0.5], abs=0.06)


@pytest.mark.parametrize("mesh", [pytest.param({"type": "point"}, marks=pytest.mark.long), grid(3)])
def test_failed_members_are_counted_and_named(mesh, tmp_path):
    ensemble = {"members": 20, "parameters": {"a": "normal(1, 1)"}}
    case = make({"u": {"initial": "sqrt(a)"}}, mesh, step=1, parameters={"a": 1}, ensemble=ensemble)
    status, _, errors = call("ensemble", save(case, tmp_path / "case.yaml"), "-o", out := tmp_path / "out")
    found, a = read_json(out / "ensemble.json"), column(out / "members.csv", "parameters.a")
    assert [one["member"] for one in found["failures"]] == (np.flatnonzero(a < 0) + 1).tolist()
    assert (status, found["members"], found["failed"]) == (1, 20, (a < 0).sum())
    assert f"Member {found['failures'][0]['member']} (seed" in errors
    assert "species.u.initial" in found["failures"][0]["error"]
    assert found["species"]["u"]["total"]["mean"] == pytest.approx(np.sqrt(a[a > 0]).mean())
    assert ecofem.load(out).field("u_mean") == pytest.approx(np.sqrt(a[a > 0]).mean())
    assert f"{found['failed']} of 20 members failed" in call("export", out, "--to", tmp_path / "maps.csv")[2]


def write_posterior(folder, **draws):
    folder.mkdir()
    with netCDF4.Dataset(folder / "posterior.nc", "w") as file:
        group = file.createGroup("posterior")
        for axis, count in (("chain", 2), ("draw", 10)):
            group.createDimension(axis, count)
        for name, values in draws.items():
            group.createVariable(name, "f8", ("chain", "draw"))[:] = np.reshape(values, (2, 10))
    return str(folder)


def test_a_posterior_gives_whole_draws_and_is_stored(tmp_path):
    posterior = write_posterior(tmp_path / "fit", a=np.arange(20), b=-np.arange(20), sigma=np.ones(20))
    case = make({"u": {"initial": "a + b"}}, step=1, parameters={"a": 1, "b": 1})
    found = ecofem.ensemble(case.replace({"ensemble": {"members": 20, "posterior": posterior}}), tmp_path / "out")
    assert sorted(column(tmp_path / "out" / "members.csv", "parameters.a")) == list(range(20))
    assert found["species"]["u"]["total"]["q95"] == found["species"]["u"]["total"]["sd"] == 0
    assert "also holds sigma" in found["warnings"][0]
    (tmp_path / "fit" / "posterior.nc").write_text("cut short")
    assert ecofem.ensemble(tmp_path / "out" / "case.yaml", tmp_path / "again") == found


@pytest.mark.parametrize(
    ("ensemble", "words"),
    [
        ({"members": 1}, "between 2 and the limit of 100,000"),
        ({"members": 10**9}, "between 2 and the limit of 100,000"),
        ({"parameters": {"rr": "normal(0, 1)"}}, "unknown parameter 'rr'"),
        ({"parameters": {"idle": "normal(0, 1)"}}, "nothing uses"),
        ({"parameters": {"r": "normal(0, -1)"}}, "must be positive"),
        ({"parameters": {"end": "uniform(1, 2)"}}, "time.end"),
        ({"sensitivity": True}, "need distributions"),
        ({"sensitivity": True, "posterior": "fit"}, "independent"),
        ({"posterior": "nowhere"}, "--sample"),
        ({"posterior": "case.yaml"}, "cannot be read as NetCDF-4"),
        ({"posterior": "other"}, "holds no parameter of this case, but z"),
        ({"posterior": "gaps"}, "missing or not finite"),
    ],
)
def test_bad_input(ensemble, words, tmp_path):
    write_posterior(tmp_path / "other", z=np.ones(20))
    write_posterior(tmp_path / "gaps", r=np.full(20, np.nan))
    case = make({"u": {"initial": "r"}}, end="end", step=1, parameters={"r": 1, "idle": 1, "end": 1})
    path = save(case, tmp_path / "case.yaml")
    path.write_text(f"{path.read_text()}ensemble: {ensemble}\n")
    status, _, errors = call("ensemble", path, "-o", tmp_path / "out")
    assert status == 2
    assert words in errors
    assert "case.yaml" in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.long
@pytest.mark.parametrize(("mesh", "calls"), [({"type": "point"}, 30), (grid(6), 200)])
def test_a_job_that_stops_within_members_goes_on_to_the_same_results(mesh, calls, tmp_path):
    ecofem.ensemble(case := growth(mesh), tmp_path / "whole")
    statuses = []
    while "completed" not in statuses:
        asked = iter(range(10**6))
        job = Job(ecofem.stack.require_dolfinx(), tmp_path / "parts", resume=True)
        job.stop_asked = lambda asked=asked: next(asked) > calls
        statuses.append(study.ensemble(case, job)[1]["status"])
        assert len(statuses) < 8
    assert len(statuses) > 2
    assert_same_ensembles(tmp_path / "whole", tmp_path / "parts")
    assert ecofem.ensemble(case, tmp_path / "parts", resume=True) == read_json(tmp_path / "parts" / "ensemble.json")
    with pytest.raises(ecofem.InputError, match="seed: was 0, is 1"):
        ecofem.ensemble(case.replace({"seed": 1}), tmp_path / "parts", resume=True)


@pytest.mark.long
def test_memory_does_not_grow_with_the_members(tmp_path):
    u, peaks = {"diffusion": 0.1, "reaction": "sqrt(2 - u)/(r + u - 9)", "initial": 1, "noise": {"amplitude": 1e-4}}, []
    for count in (2, 4, 24):
        ensemble = {"members": count, "parameters": {"r": "uniform(0, 1)"}}
        tracemalloc.start()
        ecofem.ensemble(
            make({"u": u}, grid(20_000), step=0.1, parameters={"r": 1}, ensemble=ensemble), tmp_path / str(count)
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 4 * 8 * 20_000


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1, 1) | st.just(np.nan), max_size=12), st.integers(0, 12))
def test_moments_do_not_depend_on_how_the_members_are_shared(values, cut):
    first, second, known = Moments((1,)), Moments((1,)), [one for one in values if one == one]
    for i, value in enumerate(values):
        (first if i < cut else second).add(np.array([1e6 + value]))
    first.merge(second.values)
    expected = len(known), 1e6 + np.mean(known) if known else np.nan, np.std(known, ddof=1) if known[1:] else np.nan
    np.testing.assert_allclose(first.at(0), expected, rtol=0, atol=1e-8)
