"""The fits of real surveys, with their reference values, and surveys that are simulated without ecofem."""

import numpy as np
from scipy.spatial import Delaunay

from support import DATA, grid, make

SURVEYS = DATA / "surveys"

# For each parameter: the maximum of the likelihood by SciPy, and posteriordb's mean, sd and prior.
LYNX_AND_HARE = {
    "alpha": (0.540014, 0.546864, 0.0631, "normal(1, 0.5)"),
    "beta": (0.0271561, 0.0277473, 0.00415, "normal(0.05, 0.05)"),
    "gamma": (0.796599, 0.800095, 0.0894, "normal(1, 0.5)"),
    "delta": (0.0237020, 0.0240859, 0.00353, "normal(0.05, 0.05)"),
    "h0": (34.5992, 34.0352, 2.92, "lognormal(log(10), 1)"),
    "l0": (5.84374, 5.93590, 0.531, "lognormal(log(10), 1)"),
    "sd_hare": (0.218380, 0.248057, 0.0433, "lognormal(-1, 1)"),
    "sd_lynx": (0.220084, 0.251017, 0.0436, "lognormal(-1, 1)"),
}
LYNX_AND_HARE_LOG_LIKELIHOOD = -122.92595
# D and r by least squares round central differences.
SCRATCH_ASSAYS = {
    ("10k", "fisher"): (309.7, 0.04397),
    ("10k", "porous"): (1805, 0.04395),
    ("20k", "fisher"): (1039, 0.06408),
    ("20k", "porous"): (2966, 0.06397),
}
CAPACITY = 1.7e-3
QUICK = {"fit.starts": 1, "fit.profiles": False, "fit.refine": False}


def write_table(path, **columns):
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    path.write_text("\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def lynx_and_hare(factors, priors=False):
    """It starts from the best values times `factors`."""
    species = {
        "hare": {"reaction": "(alpha - beta*lynx)*hare", "initial": "h0"},
        "lynx": {"reaction": "(delta*hare - gamma)*lynx", "initial": "l0"},
    }
    table = {"table": SURVEYS / "lynx-hare.csv", "time": "year", "error": "lognormal"}
    fit = {
        "parameters": {
            n: {"bounds": [0, 200], "prior": row[3] if priors else None} for n, row in LYNX_AND_HARE.items()
        },
        "data": [table | {"column": name, "observes": name, "sd": f"sd_{name}"} for name in species],
    }
    start = {name: row[0] * factor for (name, row), factor in zip(LYNX_AND_HARE.items(), factors, strict=True)}
    return make(species, end=1920, parameters=start, fit=fit, changes={"time.start": 1900})


def scratch_table(seeding):
    """Its times, places and densities, and the places and the mean densities at the start."""
    t, x, _, density = np.loadtxt(SURVEYS / f"scratch-assay-{seeding}.csv", delimiter=",", skiprows=1).T
    places = np.unique(x)
    return t, x, density, places, np.array([density[(t == 0) & (x == one)].mean() for one in places])


def scratch_assay(seeding, model, cells=370):
    *_, places, means = scratch_table(seeding)
    initial = " + ".join(f"{mean:.10g}*max(0, 1 - abs(x - {x:g})/50)" for x, mean in zip(places, means, strict=True))
    cells_of = {"diffusion": "D" if model == "fisher" else "D*u/K", "reaction": "r*u*(1 - u/K)", "initial": initial}
    table = {"table": SURVEYS / f"scratch-assay-{seeding}.csv", "time": "t", "place": "x", "column": "density"}
    fit = {
        "parameters": {"D": {"bounds": [1, 1e5]}, "r": {"bounds": [0, 1]}, "sigma": {"bounds": [1e-6, 1]}},
        "data": [table | {"rows": "t > 0", "observes": "u", "error": "normal", "sd": "sigma"}],
    }
    parameters = {"D": 700, "r": 0.02, "K": CAPACITY, "sigma": 3e-4}
    return make({"u": cells_of}, grid(cells, 1875, lower=25), 48, parameters=parameters, fit=fit)


def lanternfly(folder):
    """Fisher's equation on a disc that holds every survey. Its edges are 5 km long round the first finds."""
    from pyproj import Geod

    origin, rings, radius = (-75.7, 40.4), [np.zeros((1, 2))], 0.0
    while radius < 4200:
        radius += (edge := 5 + max(radius - 180, 0) / 5)
        angles = np.linspace(0, 2 * np.pi, round(2 * np.pi * radius / edge), endpoint=False) + len(rings)
        rings.append(radius * np.column_stack([np.sin(angles), np.cos(angles)]))
    east, north = np.concatenate(rings).T
    starts = (np.full(len(east), one) for one in origin)
    lon, lat, _ = Geod(ellps="WGS84").fwd(*starts, np.degrees(np.arctan2(east, north)), 1000 * np.hypot(east, north))
    np.savetxt(folder / "nodes.txt", np.column_stack([lon, lat]))
    np.savetxt(folder / "cells.txt", Delaunay(np.concatenate(rings)).simplices, "%d")
    mesh = {
        "type": "tables",
        "nodes": folder / "nodes.txt",
        "cells": folder / "cells.txt",
        "crs": "EPSG:4326",
        "units": "km",
    }
    flies = {"diffusion": "D", "reaction": "r*u*(1 - u)", "initial": "u0*exp(-distance(-75.7, 40.4)^2/(2*15^2))"}
    survey = {
        "table": SURVEYS / "lanternfly.csv",
        "time": "year",
        "place": ["longitude", "latitude"],
        "rows": "year <= 2019",
    }
    # Flies that ride on vehicles found colonies far ahead of the front. The share `jumps` stands for them.
    survey |= {"column": "established", "observes": "jumps + (0.999 - jumps)*u", "error": "bernoulli"}
    bounds = {"D": [1, 1e4], "r": [0.01, 10], "u0": [1e-4, 1], "jumps": [1e-6, 0.2]}
    fit = {"parameters": {name: {"bounds": pair} for name, pair in bounds.items()}, "data": [survey], "starts": 1}
    parameters = {"D": 100, "r": 1, "u0": 0.2, "jumps": 0.01}
    changes = {"time.start": 2014, "time.tolerance": 1e-4, "time.absolute_tolerance": 1e-6}
    return make({"u": flies}, mesh, 2019, parameters=parameters, fit=fit, changes=changes)


def spreading(path, seed):
    """Counts of a population that grows and spreads on a line, round the exact solution, whose values are returned."""
    truth = {"D": 0.05, "r": 0.4, "n": 30.0}
    t, x = (one.ravel() for one in np.meshgrid([0.25, 0.5, 1, 1.5, 2], np.linspace(0.03, 0.97, 12)))
    mean = truth["n"] * np.exp(truth["r"] * t) * (1 + 0.9 * np.cos(np.pi * x) * np.exp(-truth["D"] * np.pi**2 * t))
    write_table(path, t=t, x=x, count=np.random.default_rng(seed).poisson(mean))
    fit = {
        "parameters": {"D": {"bounds": [0, 10]}, "r": {"bounds": [-5, 5]}, "n": {"bounds": [1, 1000]}},
        "data": [{"table": path, "time": "t", "place": "x", "column": "count", "observes": "u", "error": "poisson"}],
    }
    species = {"u": {"diffusion": "D", "reaction": "r*u", "initial": "n*(1 + 0.9*cos(pi*x))"}}
    return make(species, grid(40), 2, parameters={"D": 0.15, "r": 0.1, "n": 10}, fit=fit), truth
