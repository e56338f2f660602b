"""Fixtures for the tests of results and pictures: small runs that are stored once."""

import json
import shutil
from pathlib import Path

import h5py
import matplotlib as mpl
import numpy as np
import pytest

import ecofem
from ecofem.plotting import figures

TITLE = r"Costs $5 and $\oops{ </title></script><img src=x onerror=alert(1)>"
RAMPS = {0: "0.5", 1: "x/40", 2: "x/40", 3: "x/40 + z/100"}


def case(mesh, **changes):
    """Prey that start as a ramp along x and a level predator."""
    dimension = {"point": 0, "interval": 1, "box": 3}.get(mesh["type"], 2)
    spread = {"diffusion": 0.5} if dimension else {}
    return {
        "title": TITLE,
        "mesh": mesh,
        "parameters": {"alpha": 0.4, "gain": 2},
        "species": {
            "u": {"reaction": "u*(1 - u) - u*v/(u + alpha)", "initial": RAMPS[dimension], **spread},
            "v": {"reaction": "gain*u*v/(u + alpha) - 0.6*v", "initial": 0.2, **spread},
        },
        "time": {"scheme": "imex", "step": 0.25, "end": 3},
        "output": {"every": 1, "pictures": False},
    } | changes


CASES = {
    "point": case({"type": "point"}),
    "line": case({"type": "interval", "upper": 40, "cells": 40}),
    "coarse-line": case({"type": "interval", "upper": 40, "cells": 7}),
    "plane": case(
        {"type": "rectangle", "upper": [40, 20], "cells": [12, 6]},
        output={"every": 1, "pictures": False, "probes": {"_buoy $a$": [10, 5]}},
    ),
    "solid": case({"type": "box", "upper": [40, 20, 10], "cells": [4, 3, 2]}),
    "failed": case(
        {"type": "interval", "upper": 40, "cells": 40},
        species={"u": {"diffusion": 1, "reaction": "u^2", "initial": "1 + x/40"}},
        time={"scheme": "imex", "step": 0.25, "end": 30},
    ),
}


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The folder of a run without pictures. Each is run once, and must stay as it is."""
    root = tmp_path_factory.mktemp("runs")

    def stored(name):
        if not (root / name).exists():
            if name == "failed":
                with pytest.raises(ecofem.ComputationError):
                    ecofem.run(CASES[name], root / name)
            else:
                ecofem.run(CASES[name], root / name)
        return root / name

    return stored


@pytest.fixture
def copied(stored, tmp_path):
    """A copy of a run's folder, with `changes` to its summary."""

    def copied(name, **changes):
        folder = Path(shutil.copytree(stored(name), tmp_path / name))
        summary = json.loads((folder / "summary.json").read_text()) | changes
        (folder / "summary.json").write_text(json.dumps(summary))
        return folder

    return copied


@pytest.fixture
def refill():
    """Replaces the frames of a folder: `fields` has an array of (time, node) for each name."""

    def refill(folder, times, fields):
        with h5py.File(folder / "fields.vtkhdf", "r+") as file:
            root = file["VTKHDF"]
            del root["PointData"], root["Steps/Values"]
            root["Steps/Values"], root["Steps"].attrs["NSteps"] = np.array(times, dtype=float), len(times)
            file.attrs["names"] = list(fields)
            for name, values in fields.items():
                root[f"PointData/{name}"] = np.ravel(values).astype(float)

    return refill


@pytest.fixture
def drawn(monkeypatch):
    """The figures that painters render in this process, in the product's style."""
    found, render = [], figures.pixels
    monkeypatch.setattr(figures, "pixels", lambda figure: (found.append(figure), render(figure))[1])
    with mpl.rc_context():
        figures.use_style()
        yield found
