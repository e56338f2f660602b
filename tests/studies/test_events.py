"""Events, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecofem
from support import POINT, cases_for_every_scheme, ended, final, fitting, grid, make, schemes

GROWTH = {"u": {"reaction": "u", "initial": 1}}
TIGHT = {"time.tolerance": 1e-10}


def run(case, folder, **options):
    return ecofem.run(case, folder / "out", **options)


def times(result):
    return [event["time"] for event in result.summary["events"]]


def test_output_at_the_time_of_an_event_holds_the_state_after_it(tmp_path):
    events = [{"at": [0, 0.3, 1], "set": {"u": "u/2"}}, {"every": 0.1, "from": 0.2, "until": 0.3, "set": {"u": "3*u"}}]
    result = run(make(GROWTH, events=events, output={"series_every": 0.1}, changes=TIGHT), tmp_path)
    factors = np.array([1, 1, 3, *[4.5] * 7, 2.25]) / 2
    assert result.series["u_mean"] == pytest.approx(factors * np.exp(result.series["t"]), rel=1e-9)
    assert [(one["time"], one["event"]) for one in result.summary["events"]] == [
        (0, 0),
        (0.2, 1),
        (0.3, 0),
        (0.3, 1),
        (1, 0),
    ]


def test_the_changes_of_one_event_all_use_the_values_from_before_it():
    species = {"young": {"initial": 0}, "adults": {"initial": 1}}
    event = {"every": 1, "set": {"young": "3*adults", "adults": "adults + young"}}
    expected = np.linalg.matrix_power([[0, 3], [1, 1]], 5) @ [0, 1]
    assert final(make(species, end=5, events=[event]))[:, 0].tolist() == expected.tolist()


@pytest.mark.parametrize("scheme", ["auto", "rodas4", "chebyshev3"])
def test_a_condition_is_met_to_the_tolerance(scheme, tmp_path):
    species = {"u": {"diffusion": 0.1, "reaction": "u", "initial": "1 + cos(pi*x/2)"}}
    events = [{"when": "total(u) > 4", "set": {"u": "u/2"}}, {"when": "mean(u) > 1.5 and t > 2.3", "stop": True}]
    result = run(make(species, grid(8, 2), 9, scheme, events=events, changes={"time.tolerance": 1e-9}), tmp_path)
    assert times(result) == pytest.approx(np.log([2, 4, 8, 12]), rel=3e-7)
    assert (result.status, result.summary["time"], result.times[-1]) == ("completed", *[times(result)[-1]] * 2)


def test_a_condition_that_stays_true_comes_once_and_a_brief_one_is_not_missed(tmp_path):
    species = {"u": {"reaction": "v", "initial": 0}, "v": {"reaction": "-u", "initial": 1}, "n": {"initial": 0}}
    result = run(make(species, end=30, events=[{"when": "u > 0.9999", "set": {"n": "n + 1"}}]), tmp_path)
    assert times(result) == pytest.approx(np.arcsin(0.9999) + 2 * np.pi * np.arange(5), abs=1e-3)


def test_conditions_on_the_time_and_events_that_set_off_others(tmp_path):
    events = [
        {"when": "mod(t, 10) >= 9.99", "set": {"u": "u + 5"}},
        {"when": "u > 8", "set": {"u": 0}},
        {"when": "u < 100", "stop": True},
    ]
    result = run(make({"u": {"initial": 0}}, end=35, events=events), tmp_path)
    assert times(result) == pytest.approx([9.99, 19.99, 19.99, 29.99], rel=1e-10)
    assert result.summary["species"]["u"]["mean"] == 5
    assert "events.2 holds from the start" in result.summary["warnings"][0]


def test_a_calendar_of_culls_keeps_its_dates_through_leap_years(tmp_path):
    (tmp_path / "culls.csv").write_text("who;date\nA;29.02.2020\nB;15.01.2031\n")
    events = [
        {"every": "1 year", "from": "2019-03-01", "set": {"u": "u/2"}},
        {"at": {"table": tmp_path / "culls.csv"}, "set": {"u": "u + 8"}},
    ]
    time = {"start": "2019-06-01", "end": "2021-06-01", "unit": "weeks"}
    result = run(make({"u": {"initial": 8}}, time=time, events=events, output={"every": "6 months"}), tmp_path)
    assert [one["date"] for one in result.summary["events"]] == ["2020-02-29", "2020-03-01", "2021-03-01"]
    assert times(result) == pytest.approx(np.array([273, 274, 639]) / 7)
    assert [result.field("u", date)[0] for date in ("2019-12-01", "2020-06-01", "2021-06-01")] == [8, 8, 4]
    assert str(result.series["date"][-1]) == "2021-06-01T00:00:00"
    assert "2031-01-15" in result.summary["warnings"][0]
    again = ecofem.Case.from_file(result.folder / "case.yaml").to_dict()
    assert (again["time"]["end"], again["events"][0]["from"]) == ("2021-06-01", "2019-03-01")


def test_time_runs_from_a_numbered_start(tmp_path):
    species = {"u": {"source": "t", "initial": "t"}}
    events, output = [{"at": 1900.5, "set": {"u": 0}}], {"times": [1900.1], "series_every": 0.25}
    case = make(species, end=1901, events=events, output=output, changes={"time.start": 1900})
    result = run(case, tmp_path)
    assert (result.times.tolist(), times(result)) == ([1900, 1900.1, 1901], [1900.5])
    assert [result.field("u", t)[0] for t in result.times] == pytest.approx([1900, 2090.005, 950.375], rel=1e-11)
    with ecofem.Simulation(case) as simulation:
        simulation.advance(1900.1)
        assert (simulation.time, simulation.finished) == (1900.1, False)
    with pytest.raises(ecofem.ComputationError, match=r"blew up at t = 1900\.5"):
        ended(make({"u": {"reaction": "u^2", "initial": 2}}, end=1901, changes={"time.start": 1900}))


def _orders(name):
    """A timed cull, a cull on a condition and an accumulation, against steps of a tight tolerance."""
    case = fitting(name, cases_for_every_scheme(grid(6, 4)), {"time.step": 1, "time.end": 2})
    u, v = case.model.names[:2]
    changes = {
        "events": [{"at": 0.37, "set": {u: f"0.6*{u}"}}, {"when": f"total({v}) > 3 - t", "set": {v: f"{v}*x/4"}}],
        "measures": {"catch": {"accumulate": f"total({u}*{v})"}},
    }

    case = case.replace(changes | ({"time.options.steps": "fixed"} if schemes()[name].adaptive else {}))

    def outcome(changes):
        simulation = ended(case.replace(changes))
        assert len(simulation.events) >= 2
        return np.array([*simulation.values(u), *simulation.values(v)]), simulation.measures.sums["catch"]

    exact = outcome({"time.scheme": "dopri5", "time.options": None, "time.tolerance": 1e-13, "time.step": None})
    steps = np.array([1 / 8, 1 / 32]) / (1 if schemes()[name].order > 2 else 8)
    found = [outcome({"time.step": k}) for k in steps.tolist()]
    return [np.log(np.divide(*(np.abs(one[i] - exact[i]).max() for one in found))) / np.log(4) for i in range(2)]


QUICK = ["dbdf2", "rodas4"]


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(one, marks=pytest.mark.long) for one in ("imex", "imsp2", "expp2"))]
)
def test_events_and_measures_keep_the_order(name):
    assert min(_orders(name)) > schemes()[name].order - 0.3


def test_a_fixed_step_is_not_blamed_for_what_an_event_does():
    species = {"u": {"diffusion": 0.01, "reaction": "u*(1 - u)", "initial": 0.5}}
    events = [{"at": 1, "set": {"u": "3*(x < 0.5)"}}]
    assert ended(make(species, grid(10), 2, "imex", 0.01, events=events)).warnings == []


def test_an_event_leaves_the_values_on_a_boundary():
    species = {"u": {"diffusion": 1, "initial": 1, "boundary": {"left": {"value": 1}}}}
    assert final(make(species, grid(2), events=[{"at": 1, "set": {"u": 0}}]))[0].tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("event", "mesh", "cause"),
    [
        ({"at": 1, "every": 1, "stop": True}, POINT, "exactly one of at, every and when"),
        ({"at": 1}, POINT, "does nothing"),
        ({"at": 1, "from": 0, "stop": True}, POINT, "events.0.from: goes with `every`"),
        ({"at": 1, "set": {"v": 1}}, POINT, "events.0.set.v: an event sets species"),
        ({"at": "2020-01-05", "stop": True}, POINT, "time.start"),
        ({"at": "03/04/2020", "stop": True}, POINT, "ambiguous"),
        ({"every": "1 year", "stop": True}, POINT, "time.unit"),
        ({"every": 1e-9, "stop": True}, POINT, "the limit is 100,000"),
        ({"when": "u > 1", "stop": True}, grid(2), "varies in place"),
        ({"when": "2 > 1", "stop": True}, POINT, "never turn true"),
    ],
)
def test_bad_events_are_refused(event, mesh, cause):
    with pytest.raises(ecofem.InputError, match=cause):
        ended(make(GROWTH, mesh, events=[event]))


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"when": "u > 2", "set": {"u": 2}}, "again and again at t = 0.693"),
        ({"at": 0.5, "set": {"u": "1/(t - 0.5)"}}, r"events.0.set.u is undefined or not finite at t = 0.5"),
        ({"at": [0.2, 0.5], "set": {"u": "(t > 0.3)/u"}}, r"events.0.set.u is undefined or not finite at t = 0.5"),
    ],
)
def test_an_event_that_cannot_be_carried_out_ends_the_run(event, cause):
    with pytest.raises(ecofem.ComputationError, match=cause):
        ended(make(GROWTH, events=[event]))


def test_a_stiff_model_meets_its_condition_when_scipy_does(tmp_path):
    species = {"a": {"reaction": "-a + 1e5*(b - a^2)", "initial": 1}, "b": {"reaction": "-1e5*(b - a^2)", "initial": 1}}
    result = run(make(species, end=50, events=[{"when": "b < 0.01", "stop": True}]), tmp_path)

    def rates(_, y):
        return [-y[0] + 1e5 * (y[1] - y[0] ** 2), -1e5 * (y[1] - y[0] ** 2)]

    peer = solve_ivp(rates, (0, 50), [1, 1], "Radau", rtol=1e-10, atol=1e-14, events=lambda _, y: y[1] - 0.01)
    assert times(result) == pytest.approx(peer.t_events[0], rel=1e-5)
