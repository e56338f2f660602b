"""What a thousand events add to a run."""

import tempfile
import time
from collections.abc import Iterator
from typing import Any

from harness import Figure, require

import ecofem

_LAKE = {"mesh.size": 6, "time": {"end": 250}, "output": {"pictures": False}}
_COUNT = 1000


def _seconds(case: ecofem.Case) -> tuple[float, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        found = []
        for _ in range(2):  # the first run compiles
            start = time.process_time()
            summary = ecofem.run(case, folder, overwrite=True).summary
            found.append(time.process_time() - start)
        return min(found), summary


def events() -> Iterator[Figure]:
    lake, small = ecofem.Case.from_file("lake").replace(_LAKE), {"set": {"u": "0.999*u"}}
    cycles = ecofem.Case.from_file("lotka-volterra").replace({"time": {"end": 1000}, "output": {"pictures": False}})
    runs = {
        "the lake under auto": (lake, {"every": 250 / _COUNT}),
        "the lake under imsp2": (lake.replace({"time.end": 50, "time.step": 0.025}), {"every": 50 / _COUNT}),
        "the lake on a condition": (lake, {"when": f"sin(2*pi*t*{_COUNT}/250) > mean(u)"}),
        "a point": (cycles, {"every": 1000 / _COUNT}),
    }
    for name, (case, when) in runs.items():
        (without, before), (having, after) = _seconds(case), _seconds(case.replace({"events": [when | small]}))
        require(abs(len(after["events"]) - _COUNT) <= 1, f"{name} had {len(after['events'])} events")
        detail = f"{having:.3g} s for {after['steps']:,} steps, against {without:.3g} s for {before['steps']:,}"
        yield Figure(f"a thousand events in {name}, over a run without", having / without, detail)
