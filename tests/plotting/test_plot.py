import numpy as np
import pytest
from PIL import Image

import ecofem
from ecofem.cli import main
from ecofem.plotting import animation as motion
from ecofem.plotting import snapshots
from ecofem.results.folder import Folder
from support import launch


@pytest.mark.ranks
def test_a_killed_run_is_plotted_once_under_mpirun(copied):
    folder = copied("line", status="stopped")
    series = (folder / "series.csv").read_text()
    (folder / "series.csv").write_text(series[: len(series) // 2])
    status, out, _ = launch("plot", folder, ranks=2)
    assert (status, out) == (0, f"Wrote overview.png, space-time.png, final.png, report.html in {folder}\n")
    page = (folder / "report.html").read_text()
    assert "--resume" in page
    assert "This report lacks" not in page
    status, _, errors = launch("plot", folder, "--species", "w", ranks=2)
    assert (status, errors.count("unknown species")) == (2, 1)


def test_snapshots_and_a_gif_of_a_failed_run(stored, tmp_path):
    assert main(["plot", str(stored("failed")), "--time", "2/2", "--animate", "-o", str(tmp_path / "new")]) == 0
    assert Folder(tmp_path / "new").listed() == ["snapshot-t1.png", "animation.gif"]
    with Image.open(tmp_path / "new/animation.gif") as film:
        assert film.n_frames == len(ecofem.load(stored("failed")).times)


def test_an_mp4_of_two_runs(stored, drawn, tmp_path):
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    motion.animation(stored("line"), tmp_path / "a.mp4", ["u"], 2, str(stored("coarse-line")))
    assert ffmpeg.count_frames_and_secs(tmp_path / "a.mp4")[0] == 4


def test_runs_on_different_meshes_are_compared(stored, drawn, tmp_path):
    motion.comparison(stored("line"), tmp_path / "a.png", ["u"], str(stored("coarse-line")), 2.0)
    x, difference = drawn[0].axes[2].lines[0].get_data()

    def along(name):
        result = ecofem.load(stored(name))
        order = result.points[:, 0].argsort()
        return np.interp(x, result.points[order, 0], result.field("u", 2)[order])

    assert np.abs(difference).max() > 1e-3
    np.testing.assert_allclose(difference, along("line") - along("coarse-line"), atol=1e-13)


def test_space_time_has_time_upwards(stored, drawn, tmp_path):
    snapshots.space_time(stored("line"), tmp_path / "a.png", ["u"])
    axes = drawn[0].axes[0]
    assert (axes.get_xlim(), axes.get_ylim()) == ((0, 40), (0, 3))
    np.testing.assert_allclose(axes.images[0].get_array()[0], (np.arange(800) + 0.5) / 800, atol=1e-13)


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ("{line}/..", "no summary.json). It holds:"),
        ("{line}/absent", "It is no folder"),
        ("{line} --species uu", "Did you mean 'u'? Valid here: u, v."),
        ("{line} --time 1.4", "the nearest is 1. Stored: 0, 1, 2, 3"),
        ("{line} --time soon", "--time: unknown name 'soon'"),
        ("{line} --animate avi", "Valid here: gif, mp4"),
        ("{line} --animate --fps 0", "--fps must lie between"),
        ("{line} --compare {point}", "they have 1 and 0 dimensions"),
        ("{line} -o {point}", "holds other results"),
        ("{point} --animate", "has no space"),
    ],
)
def test_bad_requests_say_what_is_there(stored, capsys, words, told):
    folders = {name: stored(name) for name in ("line", "point")}
    assert main(["plot", *(word.format(**folders) for word in words.split())]) == 2
    assert told in capsys.readouterr().err


def test_a_users_file_is_never_replaced(copied, capsys):
    folder = copied("line")
    (folder / "overview.png").write_text("mine")
    assert main(["plot", str(folder)]) == 2
    assert "overview.png, which ecofem did not write" in capsys.readouterr().err
    assert (folder / "overview.png").read_text() == "mine"
