"""Itô noise against exact laws. Without diffusion and with white noise, the nodes of a line are independent paths."""

import numpy as np
import pytest
from scipy import stats

import ecofem
from ecofem.forms.randomness import CorrelatedField, Stream
from ecofem.studies.setup import space_of
from support import POINT, SPACES, assert_same_results, call, ended, final, grid, make, save


def noisy(amplitude, correlation="white", initial=1, **more):
    return {"u": {"initial": initial, "noise": {"amplitude": amplitude, "correlation": correlation}, **more}}


def paths(species, count=100_000, **more):
    """Each node has the weight 1, so its noise is a standard Wiener process."""
    return final(make(species, grid(count, count, periodic="x"), **more))[0]


def assert_mean(samples, expected, bias=0.0):
    assert abs(np.mean(samples) - expected) < 4 * np.std(samples) / np.sqrt(np.size(samples)) + bias


def test_geometric_brownian_motion_has_its_mean_and_variance():
    u = paths(noisy("0.4*u", reaction="0.3*u"), scheme="lawson-heun", step=0.02)
    assert_mean(u, np.exp(0.3))
    assert_mean((u - np.exp(0.3)) ** 2, np.exp(0.6) * np.expm1(0.16), bias=5e-4)
    assert u.min() > 0


def test_at_a_point_every_correlation_is_the_same_exact_path():
    ends = [final(make(noisy("0.5*u", kind), step=0.25))[0, 0] for kind in ("white", 3, "uniform")]
    wiener = final(make(noisy(1, initial=0), step=0.25))[0, 0]
    assert ends == pytest.approx([np.exp(0.5 * wiener - 0.125)] * 3, rel=1e-13)


def test_the_weak_order_is_one():
    """The second moment of an Ornstein-Uhlenbeck process, under a scheme whose own error is of higher order."""
    exact, species = -np.expm1(-4) / 2, noisy(1, initial=0, reaction="-u")
    errors = [
        exact - np.mean(paths(species, 400_000, end=2, scheme="lawson-heun", step=k) ** 2) for k in (1 / 4, 1 / 8)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.2)


def test_births_and_deaths_end_in_extinction_at_fellers_rate():
    u = paths(noisy("sqrt(2*u)", initial=0.5), step=0.01)
    assert u.min() == 0
    assert_mean(u, 0.5)
    assert_mean((u - 0.5) ** 2, 1.0)
    assert_mean(u == 0, np.exp(-0.5), bias=0.002)


@pytest.mark.parametrize("amplitude", ["3*u", "-3*sqrt(u)", "3*u*(2 - u)", "3*u^0.8"])
def test_one_long_step_keeps_the_sign_the_mean_and_the_variance(amplitude):
    u = paths(noisy(amplitude), step=0.25, end=0.25)
    assert u.min() >= 0
    assert_mean(u, 1)
    assert_mean((u - 1) ** 2, 2.25)


def test_additive_noise_is_gaussian_and_is_not_clipped():
    simulation = ended(make(noisy("1 + u/10^9"), grid(20_000, 20_000, periodic="x"), step=0.5))
    assert stats.kstest(simulation.values("u") - 1, "norm").pvalue > 1e-3
    assert "Noise does that" in simulation.warnings[-1]


def test_the_stochastic_heat_equation_has_its_spectrum():
    """Each mode is an Ornstein-Uhlenbeck process, with the variance a^2 / (2 (D q^2 + m))."""
    length, cells, species = 8000, 32_000, noisy(0.7, initial=0, diffusion=0.5, reaction="-u")
    u = final(make(species, grid(cells, length, periodic="x"), end=4, step=0.01))[0]
    power, q = np.abs(np.fft.rfft(u) / cells) ** 2 * length, 2 * np.pi * np.arange(cells // 2 + 1) / length
    for low in (0, 1, 2):
        band = (low < q) & (q <= low + 1)
        assert_mean(power[band] * (q[band] ** 2 + 2) / 0.49, 1, bias=0.025)


@pytest.mark.parametrize("cells", [8000, 64_000])
def test_the_variance_does_not_depend_on_the_mesh(cells):
    u = final(make(noisy(1, initial=0, diffusion=1, reaction="-u"), grid(cells, 2000), end=3, step=0.02))[0]
    assert u.var() == pytest.approx((1 - np.sqrt(0.02 / 2)) / 4, rel=0.06)  # the step damps the shortest waves


@pytest.mark.long
@pytest.mark.parametrize("name", SPACES)
def test_the_total_of_white_noise_has_the_variance_of_the_area(name):
    case = make(noisy(1, initial=0, diffusion=0.1), grid([3, 2], [3, 1]), step=1, space=SPACES[name])
    if name == "consistent-2":
        with pytest.raises(ecofem.InputError, match="give the noise a length"):
            ecofem.Simulation(case)
        return
    totals = []
    with ecofem.Simulation(case) as simulation:
        for seed in range(1000):
            simulation.reset({}, seed)
            simulation.advance(1)
            totals.append(simulation.values("u") @ simulation.space.weights)
    assert_mean(np.square(totals), 3)


@pytest.mark.parametrize(("mesh", "length"), [(grid([8, 4], [4, 2]), 0.8), (grid(12, 3, periodic="x"), 0.7)])
def test_correlated_noise_has_its_covariance_everywhere(mesh, length):
    space = space_of(make(noisy(1), mesh), ecofem.stack.require_dolfinx())
    field, stream, points = CorrelatedField(space, length), Stream([3], 0), space.nodes.points
    samples = np.array([field(stream, step) for step in range(6000)])
    gaps, images = points[:, None] - points, [0] if len(points.T) > 1 else [-6, -3, 0, 3, 6]
    expected = sum(np.exp(-((gaps + shift) ** 2).sum(axis=2) / (2 * length**2)) for shift in images)
    np.testing.assert_allclose(samples.T @ samples / len(samples), expected / expected[0, 0], atol=0.07)
    assert stats.kstest(samples[:, 0], "norm").pvalue > 1e-3


def test_correlated_noise_is_the_same_function_on_a_finer_mesh_and_uniform_noise_is_flat():
    coarse, fine = (final(make(noisy(1, 0.3), grid(cells), step=0.25))[0] for cells in (8, 16))
    np.testing.assert_allclose(coarse, fine[::2], atol=1e-12)
    assert np.ptp(coarse) > 0.1
    np.testing.assert_allclose(
        final(make(noisy(1, "uniform"), grid(8), step=0.25)), final(make(noisy(1), step=0.25))[0, 0]
    )


def test_species_and_seeds_are_independent_and_held_values_stay():
    one = noisy(1, initial=0, boundary={"all": {"value": 0}})["u"]
    u, v, w = (*final(case := make({"u": one, "v": one}, grid(4000), step=1)), final(case.replace({"seed": 1}))[0])
    assert u[0] == u[-1] == 0
    assert np.abs(np.corrcoef([u, v, w, np.roll(u, 1)]) - np.eye(4)).max() < 0.06


def test_a_restart_gives_the_same_run_with_short_steps_events_and_measures(tmp_path):
    events = [{"every": 0.73, "set": {"u": "1.5*u"}}, {"when": "mean(u) > 1.3", "set": {"u": "u/2"}}]
    species = noisy("0.2*sqrt(u)*mean(u)", diffusion=0.1, initial="1 + 0.1*uniform(0, 1)")
    sections = {
        "events": events,
        "measures": {"sum": {"accumulate": "total(u)"}},
        "output": {"every": 1, "series_every": 0.25},
    }
    case = make(species, grid(10, 5), 3, step=0.07, seed=5, **sections)
    whole = ecofem.run(case, tmp_path / "whole")
    ecofem.run(case.replace({"time.end": 2}), tmp_path / "parts")
    ecofem.run(case, tmp_path / "parts", resume=True)
    assert_same_results(tmp_path / "whole", tmp_path / "parts", 1e-11)
    assert {one["event"] for one in whole.summary["events"]} == {0, 1}
    assert not whole.summary["warnings"]


def test_a_method_with_stages_takes_noise_in_fixed_steps():
    case = make(noisy("0.5*u", reaction="-u"), scheme="dopri5", step=0.1, changes={"time.options.steps": "fixed"})
    assert final(case) == pytest.approx(final(make(noisy("0.5*u"), step=0.1)) / np.e, rel=1e-7)


def test_a_scheme_that_does_not_damp_white_noise_is_no_default_and_gets_a_warning():
    species = noisy(1e-3, diffusion=1) | {"v": {"initial": 1}}
    assert not ended(make(species, grid(50), step=0.1)).warnings
    assert "hardly damps" in ended(make(species, grid(50), scheme="imsp2", step=0.1)).warnings[0]


@pytest.mark.parametrize(
    ("command", "changes", "words"),
    [
        ("run", {"time.step": None}, "the noise of u needs a fixed step"),
        ("run", {"time.scheme": "auto"}, "These fit: explicit-euler"),
        ("run", {"time.scheme": "dopri5"}, "steps: fixed"),
        ("run", {"time.scheme": "dbdf2"}, "count the noise twice"),
        ("run", {"species.u.noise.correlation": -1}, "a positive length"),
        ("run", {"species.u.noise.correlation": "pink"}, "a positive length"),
        ("run", {"species.u.noise.amplitude": "sigma*u"}, "species.u.noise.amplitude"),
        ("run", {"species.u.noise.amplitude": "1/t"}, "not finite"),
        ("run --audit", {}, "an audit cannot take noise, but run, sweep and ensemble can"),
        ("converge", {"convergence": {"vary": "step", "values": [0.1, 0.05]}}, "converge cannot take noise"),
        (
            "control",
            {"control": {"effort": "E", "bounds": [0, 1], "final_cost": "u"}, "species.u.reaction": "-E"},
            "control cannot take noise",
        ),
    ],
)
def test_what_cannot_take_noise_is_refused(command, changes, words, tmp_path):
    path = save(make(noisy("u"), POINT, step=0.1), tmp_path / "case.yaml")
    settings = [f"--set={key}={'null' if value is None else value}" for key, value in changes.items()]
    status, _, errors = call(*command.split(), path, "-o", tmp_path / "out", *settings)
    assert status == 2
    assert words in errors
    assert not (tmp_path / "out").exists()


def test_stability_leaves_noise_out_and_says_so(tmp_path):
    found = ecofem.stability(make(noisy("u", reaction="u*(1 - u)")), tmp_path)
    assert [one["state"]["u"] for one in found["equilibria"]] == pytest.approx([0, 1])
    assert "noise of u was left out" in found["warnings"][0]
