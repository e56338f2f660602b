"""The times at which a model changes abruptly. An adaptive step ends at each, so it cannot miss a pulse."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import sympy as sp

from ecofem.forms.system import System
from ecofem.meshes.data import Floats
from ecofem.meshes.parallel import reduce
from ecofem.models.evaluation import evaluate
from ecofem.models.symbols import Absolute, AtMost, Expr, Field, Less, Place, Series, T

_SAMPLES = 100_000
# A condition on place and time together is watched at this many times and nodes.
_MIXED_SAMPLES, _MIXED_NODES = 2000, 5000


def event_times(system: System, end: float) -> Floats:
    """The rows of tables, the switches of conditions in time, and the peaks of exponentials in time."""
    model, data = system.model, system.data
    used = sp.Tuple(*(e for one in model.species for key, e in one.expressions() if key[2] != "initial" and e.has(T)))
    events = np.concatenate([[], *(data.series[table.args[0]].corners(end) for table in used.atoms(Series))])
    events = np.concatenate([events, *(stored.times for stored in data.stored.values())])
    switches = {node.args[0] - node.args[1] for node in used.atoms(Less, AtMost)}
    switches |= {node.args[0] for node in used.atoms(Absolute, sp.Abs)}
    switches |= {node.args[0].diff(T) for node in used.atoms(sp.exp) if not node.has(Place)}

    def of_time(expr: Expr) -> Callable[[Floats], Floats]:
        return lambda t: np.full(len(t), evaluate(expr, lambda symbol: t if symbol == T else data.values[symbol]))

    # Inner switches come first: a short pulse of an outer one lies around one of them, or around an extreme.
    for switch in sorted((s for s in switches if s.has(T) and not s.has(Field)), key=lambda s: (s.count_ops(), str(s))):
        if switch.has(Place):
            events = np.append(events, _changes_somewhere(system, switch, end))
            continue
        samples = np.union1d(np.linspace(0, end, _SAMPLES), events[(events > 0) & (events < end)])
        samples = np.union1d(samples, _sign_changes(of_time(switch.diff(T)), samples))
        events = np.append(events, _sign_changes(of_time(switch), samples))
    return np.unique(events[(events > 0) & (events < end)])


def _sign_changes(function: Callable[[Floats], Floats], samples: Floats) -> Floats:
    above = function(samples) > 0
    where = np.flatnonzero(above[1:] != above[:-1])
    low, high = samples[where], samples[where + 1]
    for _ in range(60 if len(where) else 0):
        middle = (low + high) / 2
        same = (function(middle) > 0) == above[where]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def _changes_somewhere(system: System, switch: Expr, end: float) -> Floats:
    nodes, times = system.space.nodes, np.linspace(0, end, _MIXED_SAMPLES + 1)
    sites = system.data.at_nodes.subset(np.flatnonzero(nodes.labels % (nodes.total // _MIXED_NODES + 1) == 0))
    above = np.array([sites.evaluate(switch, t) > 0 for t in times])
    return np.asarray(times[1:][reduce(system.comm, (above[1:] != above[:-1]).any(axis=1), MPI.MAX) > 0])
