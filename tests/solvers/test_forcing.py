"""`auto` steps over nothing that varies in time, however it is written."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import beta

import ecofem
from ecofem.forms.forcing import Forcing
from support import SPACES, ended, final, grid, make, totals

# `s` is the time from the pulse's centre, in widths. The second entry is the integral over `s`.
PULSES = [
    ("2^(-s^2)", np.sqrt(np.pi / np.log(2))),
    ("tanh(s + 5) - tanh(s - 5)", 20),
    ("1/(1 + s^2)^2", np.pi / 2),
    ("1/(1 + s^40)", np.pi / 20 / np.sin(np.pi / 40)),
    ("exp(s)/(1 + exp(s))^2", 1),
    ("exp(-abs(s))*(1 + cos(3*s))", 2.2),
    ("sqrt(max(1 - s^2, 0))", np.pi / 2),
    ("where(s > 0, s^30*exp(-s), 0)/30^30", float(np.prod(np.arange(1, 31) / 30))),
    ("exp(-s^2*n)", np.sqrt(np.pi)),
]


@pytest.mark.parametrize(("pulse", "area"), PULSES)
def test_a_late_pulse_at_any_scale(pulse, area):
    for end, width, scheme in ((365, 1e-3, "auto"), (1e-6, 1e-10, "chebyshev3"), (1e9, 1e3, "rodas4")):
        species = {"u": {"reaction": f"-u*({pulse})/(w*A)", "initial": 1}, "n": {"initial": 1}}
        parameters = {"s": "(t - m)/w", "m": 0.93 * end, "w": width, "A": area}
        assert final(make(species, end=end, scheme=scheme, parameters=parameters))[0] == pytest.approx(np.exp(-1), 1e-4)


def test_every_yearly_cull_is_taken():
    u = {"reaction": "-0.1*sin(pi*t/365)^1000*u", "initial": 1}
    each = 365 / np.pi * beta(500.5, 0.5)
    assert final(make({"u": u}, end=1095)) == pytest.approx(np.exp(-0.3 * each), rel=1e-4)


@pytest.mark.parametrize("space", ["lumped-1", "consistent-2"])
@pytest.mark.parametrize(
    ("source", "amount"),
    [("exp(-(x - 40*(t - 340))^2 - (y - 1)^2*0)", np.sqrt(np.pi) / 40), ("abs(x - 40*(t - 340)) < 0.7", 1.4 / 40)],
)
def test_a_pulse_that_runs_through_the_habitat(source, amount, space):
    found = final(make({"u": {"source": source, "initial": 1}}, grid([10, 2], [10, 2]), 365, space=SPACES[space]))
    assert found - 1 == pytest.approx(amount, rel=1e-3)


def test_a_pulse_of_diffusion_or_of_a_flux():
    pulse = "1/(1 + ((t - 90)/0.01)^2)^2/(0.005*pi)"
    mixed = final(make({"u": {"diffusion": f"0.1*{pulse}", "initial": "2 + cos(pi*x)"}}, grid(8), 100))
    assert mixed[0, 0] - 2 == pytest.approx(np.exp(-0.1 * (16 * np.sin(np.pi / 16)) ** 2), rel=1e-4)
    fed = ended(make({"u": {"diffusion": 1, "initial": 1, "boundary": {"left": {"flux": pulse}}}}, grid(8), 100))
    assert totals(fed) == pytest.approx(2, rel=1e-4)


def held_on_the_left(value, start, end, cells, length):
    """The total of the semi-discrete heat equation, from its modes and Duhamel's integral."""
    h, modes = length / cells, (np.arange(cells) + 0.5) * np.pi / cells
    rates, shapes = (2 * np.sin(modes / 2) / h) ** 2, np.sin(np.outer(modes, np.arange(1, cells + 1)))
    weights = h * np.append(np.ones(cells - 1), 0.5)
    shares = (shapes @ weights) ** 2 / (shapes**2 @ weights)

    def driven(rate):
        breaks = [t for t in (55, end - 1 / rate, end - 10 / rate) if 0 < t < end]
        return quad(lambda t: rate * np.exp(-rate * (end - t)) * value(t), 0, end, points=breaks, limit=200)[0]

    return h / 2 * value(end) + shares @ (start * np.exp(-rates * end) + [driven(rate) for rate in rates])


@pytest.mark.parametrize("scheme", ["auto", "rodas4"])
@pytest.mark.parametrize(
    ("text", "value", "start", "end", "length"),
    [
        ("2 + tanh((t - 55)/0.2)", lambda t: 2 + np.tanh((t - 55) / 0.2), 1, 100, 10),
        ("1 + sqrt(t)", lambda t: 1 + np.sqrt(t), 1, 1, 1),
        ("max(t - 55, 0)^0.3", lambda t: max(t - 55, 0) ** 0.3, 0, 56, 3),
    ],
    ids=["ramp", "root", "late root from zero"],
)
def test_a_boundary_value_that_is_steep(text, value, start, end, length, scheme):
    u = {"diffusion": 1, "initial": start, "boundary": {"left": {"value": text}}}
    simulation = ended(make({"u": u}, grid(20, length), end, scheme))
    assert totals(simulation) == pytest.approx(held_on_the_left(value, start, end, 20, length), rel=2e-5)
    assert not simulation.warnings


def test_smooth_or_absent_forcing_costs_no_steps():
    def pieces(reaction):
        simulation = ecofem.Simulation(make({"u": {"reaction": reaction, "initial": 1}}, grid(50), 100))
        return len(Forcing(simulation.system, 100, [simulation.case.model.species[0].reaction]).times) - 1

    assert pieces("u*(1 - u)") == pieces("u*(1 + t*x - u)") == 1
    assert pieces("u*(1 + sin(2*pi*t/25 - x) - u)") <= 4 * 8
