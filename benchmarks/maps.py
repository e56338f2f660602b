"""The memory and time of runs on large rasters. Run as a script, it is one such run."""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import Figure, worker

SIDE, DAYS = 20_000, 3653


def rasters() -> Iterator[Figure]:
    """The habitat covers each raster whole, which is the worst case."""
    with tempfile.TemporaryDirectory() as folder:
        cover, heat = str(Path(folder, "cover.tif")), str(Path(folder, "heat.nc"))
        _write_cover(cover)
        _write_heat(heat)
        square = {"type": "rectangle", "upper": [SIDE, SIDE], "cells": 100}
        contour = {"type": "contour", "raster": cover, "above": 2.5, "crs": "none", "size": 200}
        short, decade = {"end": 1}, {"start": "2010-01-01", "end": DAYS - 1}
        for work, mesh, given, span in [
            ("20,000² pixels, interpolated", square, {"raster": cover}, short),
            ("20,000² pixels, as classes", square, {"raster": cover, "classes": {1: 1, 2: 0.5}, "default": 0}, short),
            ("20,000² pixels, as a contour", contour, 1, short),
            ("3,653 daily frames of 300² pixels", square, {"raster": heat}, decade),
        ]:
            case = {
                "mesh": mesh,
                "parameters": {"m": given},
                "species": {"u": {"diffusion": 1, "reaction": "0.01*u*(m - u)", "initial": 1}},
                "time": span | {"scheme": "imex", "step": 1},
            }
            found = worker("maps.py", case)
            detail = f"{found['setup']:.1f} s of processor time to set up, and {found['steps']:.1f} s to step"
            yield Figure(f"GB of memory for {work}", found["bytes"] / 1e9, detail)


def _write_cover(path: str) -> None:
    import rasterio

    shape = {"width": SIDE, "height": SIDE, "count": 1, "dtype": "uint8", "tiled": True, "compress": "lzw"}
    waves = np.sin(np.arange(SIDE, dtype="float32") / 900)
    with rasterio.open(path, "w", transform=rasterio.Affine(1, 0, 0, 0, -1, SIDE), **shape) as file:
        for top in range(0, SIDE, 256):
            rows = (3.4 + waves + waves[top : top + 256, None]).astype("uint8")
            file.write(rows, 1, window=((top, top + len(rows)), (0, SIDE)))


def _write_heat(path: str) -> None:
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        for name, values in {"time": np.arange(DAYS), **dict.fromkeys("yx", np.linspace(0, SIDE, 300))}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file["time"].units = "days since 2010-01-01"
        heat = file.createVariable("heat", "f4", ("time", "y", "x"))
        for day in range(DAYS):
            heat[day] = np.full((300, 300), 2 + np.sin(day / 58))


def _run(case: dict[str, Any]) -> dict[str, Any]:
    import ecofem

    start = time.process_time()
    with ecofem.Simulation(ecofem.Case(case)) as simulation:
        ready = time.process_time()
        simulation.advance(case["time"]["end"])
    # getrusage would report the parent's memory, if that is larger.
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return {"bytes": 1024 * int(peak.split()[1]), "setup": ready - start, "steps": time.process_time() - ready}


if __name__ == "__main__":
    np.savez(sys.argv[2], **_run(json.loads(sys.argv[1])))
