"""Labels, dates, scales and formats."""

import numpy as np
import pytest

import ecofem
from ecofem.plotting.scales import Look, Scale
from support import call, grid, make


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    species = {
        "u": {"label": "Red $deer", "unit": "per ha", "reaction": "u/100", "initial": "max(x - 1, 0)*10^y"},
        "v": {"initial": 0},
    }
    sections = {"time": {"start": "2020-01-01", "end": "2021-01-01"}, "measures": {"arrival": {"first": "u > 50"}}}
    return ecofem.run(make(species, grid([4, 4], 2, units="mi"), **sections), tmp_path_factory.mktemp("run"))


def texts(figure):
    figure.canvas.draw()
    return {one.get_text() for one in figure.findobj(lambda artist: hasattr(artist, "get_text"))}


def test_a_figure_has_labels_units_and_dates(result):
    found = texts(result.plot("u", "arrival", time="2021-01-01"))
    assert {r"Red \$deer (per ha)", "x (mi)", "case, 2021-01-01", "grey: not reached"} <= found
    assert any(text.endswith(" 2020") for text in found)


def test_a_logarithmic_scale_marks_what_is_not_positive(result):
    figure = result.plot("u", log=True, limits=(1, 1000), colormap="Greens")
    image, ground = figure.axes[0].images
    assert (image.norm(10), image.cmap.name) == (pytest.approx(1 / 3), "Greens")
    assert ground.get_array()[..., 3].all()
    assert "grey: not positive" in texts(figure)
    scale = Scale.of([0, 1e-30, 100], look=Look(log=True))
    np.testing.assert_allclose(scale.shares(np.array([-1, 1e-6, 1e-2, 100])), [np.nan, 0, 0.5, 1], atol=1e-12)


def test_species_of_unlike_sizes_get_a_chart_each(tmp_path):
    species = {name: {"initial": size} for name, size in (("algae", 100), ("fleas", 30), ("fish", 0.1))}
    figure = ecofem.run(make(species), tmp_path).plot()
    assert [[line.get_label() for line in axes.lines] for axes in figure.axes[::2]] == [["algae", "fleas"], ["fish"]]


def test_an_svg_keeps_its_text(result, tmp_path):
    options = ["--species", "u", "--time", "2021-01-01", "--limits", "-1e-3", "5", "--format", "svg", "-o", tmp_path]
    assert call("plot", result.folder, *options)[0] == 0
    assert "Red $deer (per ha)" in (tmp_path / "snapshot-t366.svg").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--log --species v", "v is never positive"),
        ("--colormap virdis", "Did you mean 'viridis'"),
        ("--limits 2 1", "the lower first"),
        ("--limits nan 1", "two finite numbers"),
        ("--log --limits 0 1", "limits above 0"),
        ("--time 5", "output.every"),
    ],
)
def test_a_picture_that_would_be_empty_is_refused(result, options, cause):
    status, _, errors = call("plot", result.folder, *options.split())
    assert (status, cause in errors) == (2, True), errors
