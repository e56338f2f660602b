"""Finds where in time the equations change quickly, however the change is written.

The run is halved again and again, and interval arithmetic says which halves can hide something. It rests on no
samples, so no pulse is too short for it. See "Forcing" in docs/methods.md.
"""

import bisect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import sympy as sp

from ecofem.core.arrays import Floats, Ints
from ecofem.core.parallel import reduce
from ecofem.models.intervals import HUGE, Interval, enclose
from ecofem.models.special import STAIRS, Mod, Quotient
from ecofem.models.symbols import (
    Absolute,
    AtMost,
    Equal,
    Expr,
    Field,
    Less,
    Place,
    Series,
    T,
    Where,
    is_extremum,
    maps_as_fields,
    maps_in_time,
)
from ecofem.models.years import DATE_PARTS

from .fields import Fields
from .parameters import constants_in
from .place_tree import PlaceTree, with_places_named

# A piece of time resolves a function if its length times the range of the slope is below these multiples of the
# function's size and of its range there: about a quarter of a wave, or three e-foldings.
_OF_SIZE, _OF_RANGE = 3.0, 10.0
# A change below this share of a function's largest size is left to the error control.
_NEGLIGIBLE = 1e-9
# The factors of a product do not matter where it is below this share of its largest size.
_VANISHED = 1e-15
_VAST = 1e100
# A corner that moves through the habitat reaches each site at another time. Steps end at this many of them.
_MOST_CORNERS = 2000
# The search keeps at most this many pieces at once, besides four for each site.
_MOST_PIECES = 500_000

# A condition, and whether it holds, in the branch where a part of an expression stands.
type Guards = tuple[tuple[Expr, bool], ...]


class Forcing:
    """`breaks` are the times of jumps and corners, at which a step must end.

    `times` holds them too, with 0 and the end, and splits the run into pieces that each resolve `expressions`.
    `complete` is false if they change too often for that. All ranks get the same.
    """

    def __init__(self, system: Fields, end: float, expressions: Iterable[Expr]) -> None:
        self._system, self.end, self._expressions = system, end, list(expressions)
        self._find()

    def renew(self) -> None:
        """Search again if a parameter that mattered has changed."""
        if any(self._system.data.parameters.numbers[one] != value for one, value in self._numbers.items()):
            self._find()

    def _find(self) -> None:
        system, end, expressions, self.complete = self._system, self.end, self._expressions, True
        self._numbers: dict[Expr, float] = {}
        self._trees: dict[tuple[Expr, ...], PlaceTree] = {}
        varying = sp.Tuple(*(expr for expr in expressions if expr.has(T)))
        maps = {maps_as_fields(one): system.data.at_nodes.maps[one.args[0]] for one in maps_in_time(varying)}
        used = _frozen(system, maps_as_fields(varying), {field: one.bounds for field, one in maps.items()})
        rows = [system.data.series[table.args[0]].corners(end) for table in used.atoms(Series)]
        self._rows = self._joined([*rows, [0.0, end]])
        self._breaks, self._cuts = [self._rows, *(one.times for one in system.data.stored.values())], [self._rows]
        self._breaks += [one.times for one in maps.values()]
        self._seen: set[tuple[Expr, Guards]] = set()
        self._visit(used, ())
        self.breaks = self._joined(self._breaks)[1:-1]
        self.cut_times = self._joined(self._cuts)
        self.cuts: list[float] = self.cut_times.tolist()
        self.times = np.union1d(self.breaks, self.cuts)
        self.complete = bool(reduce(system.comm, self.complete, MPI.MIN))

    def longest_step(self, t: float) -> float:
        """The longest step from `t` that is no longer than any piece which it enters."""
        times = self.cuts
        i = min(bisect.bisect_right(times, t), len(times) - 1)
        k = times[i] - times[i - 1]
        while i + 1 < len(times) and times[i] < t + k:
            k, i = min(k, max(times[i + 1] - times[i], times[i] - t)), i + 1
        return k

    def _visit(self, node: Expr, guards: Guards) -> None:
        """Search the comparisons, functions and products in `node`. A sum is resolved if its terms are."""
        node = _single_use(node.as_independent(T, as_Add=False)[1]) if node.is_Mul else node
        if not node.has(T) or node == T or isinstance(node, Series) or (node, guards) in self._seen:
            return
        self._seen.add((node, guards))
        if isinstance(node, Where):
            condition, a, b = node.args
            self._visit(Absolute(a - b) if is_extremum(node) else condition, guards)
            self._visit(a, (*guards, (condition, True)))
            self._visit(b, (*guards, (condition, False)))
            return
        if isinstance(node, Absolute | sp.Abs | sp.sign):
            corners = self._joined([self._switches(self._search(Less(node.args[0], 0, evaluate=False), guards))])
            self._breaks.append(corners[:: 1 + node.has(Place) * len(corners) // _MOST_CORNERS])
        elif isinstance(node, Less | AtMost):
            self._breaks.append(self._switches(self._search(node, guards)))
        elif isinstance(node, STAIRS):
            stairs = Quotient(*node.args) if isinstance(node, Mod) else node
            self._breaks.append(self._switches(self._search(stairs, guards)))
        elif not (isinstance(node, sp.Tuple | Equal) or node.is_Add):
            with np.errstate(over="ignore"):
                largest = self._resolve(self._search(node, guards))
            if node.is_Mul and largest:  # a wave need not be followed where its envelope has died away
                guards = (*guards, (Less(sp.Float(_VANISHED * largest), Absolute(node)), True))
        for argument in node.args:
            self._visit(argument, guards)

    def _joined(self, times: list[Any]) -> Floats:
        own = np.unique(np.concatenate(times))
        return np.unique(np.concatenate(self._system.comm.allgather(own[(own >= 0) & (own <= self.end)])))

    def _search(self, part: Expr, guards: Guards) -> "_Search":
        places: dict[Expr, Expr] = {}
        held = constants_in(part, *(one for one, _ in guards))
        self._numbers |= {one: self._system.data.parameters.numbers[one] for one in held}
        part, *conditions = (with_places_named(expr, places) for expr in (part, *(one for one, _ in guards)))
        if (key := tuple(places)) not in self._trees:
            sites = {self._system.data.at_nodes: None, self._system.reaction_points: None}
            columns = [np.concatenate([one.evaluate(expr) for one in sites]) for expr in key]
            finite = [np.nan_to_num(column, posinf=HUGE, neginf=-HUGE) for column in columns]
            self._trees[key] = PlaceTree(self._system.comm, finite)
        tree, count = self._trees[key], len(self._rows) - 1
        guards = tuple(zip(conditions, (holds for _, holds in guards), strict=True))
        starts, ends = (np.repeat(side, len(tree.root)) for side in (self._rows[:-1], self._rows[1:]))
        values = self._system.data.values
        return _Search(part, guards, list(places.values()), tree, values, starts, ends, np.tile(tree.root, count))

    def _switches(self, search: "_Search") -> Floats:
        """The first times at which a comparison or a rounded quotient has a new value, at any site."""
        found, (left, right) = [np.empty(0)], search.part.args
        difference = left / right if isinstance(search.part, STAIRS) else left - right
        # If the difference has no jumps of its own, a slope of one sign rules out two switches in a piece.
        jumps = difference.has(Where, Less, AtMost, *STAIRS, *DATE_PARTS.values())
        slope = None if jumps else difference.diff(T)
        while len(search.boxes):
            leaf, (lower, upper) = search.tree.is_leaf(search.boxes), search.bounds(search.part)
            changes = leaf & (search.at(search.starts) != search.at(search.ends))
            may_change = (lower != upper) & ~self._overflows(search)
            if slope is not None:
                least, most = search.bounds(slope)
                may_change &= ~leaf | ((least <= 0) & (most >= 0))
            live, short = (changes | may_change) & search.active(), search.too_short(1e-16 * self.end, 3e-16)
            found.append(search.ends[live & changes & short])
            search.split(live & leaf & ~short, live & ~leaf)
        return np.concatenate(found)

    def _resolve(self, search: "_Search") -> float:
        """Split the run so that each piece resolves a smooth function. Returns the function's largest size."""
        slope, largest = search.part.diff(T), 0.0
        cuts, ranges = [np.empty(0)], [np.empty(0)]

        def unresolved(bounds: Callable[[Expr], Interval]) -> tuple[Any, Floats]:
            (lower, upper), (least, most) = bounds(search.part), bounds(slope)
            size = np.maximum(upper, -lower)
            allowed = np.minimum(_OF_SIZE * size, _OF_RANGE * (upper - lower))
            bent = (most - least > allowed / (search.ends - search.starts)) | (size == HUGE)
            # Bounds near overflow mean nothing. Whatever makes such a value finite again is searched by itself.
            bent &= np.maximum(lower, -upper) < _VAST
            return bent & (upper - lower > _NEGLIGIBLE * largest), upper - lower

        while len(search.boxes) and not self._overflows(search):
            middles, leaf = (search.starts + search.ends) / 2, search.tree.is_leaf(search.boxes)
            sizes = np.abs(search.at(middles))[search.active(middles)]
            largest = max(largest, sizes[sizes < _VAST].max(initial=0))
            somewhere, width = unresolved(search.bounds)
            somewhere &= search.active()
            # If the centre of a box is resolved, the box may only be too wide to show that its sites are.
            at_centre, width = (somewhere, width) if leaf.all() else unresolved(search.bounds_at_centre)
            halved = somewhere & at_centre & ~search.too_short(1e-15 * self.end, 1e-13)
            cuts.append(middles[halved])
            ranges.append(width[halved])
            search.split(halved, somewhere & ~at_centre)
        # The size was not yet known when the first cuts were made.
        largest = reduce(self._system.comm, largest, MPI.MAX)
        self._cuts.append(np.concatenate(cuts)[np.concatenate(ranges) > _NEGLIGIBLE * largest])
        return float(largest)

    def _overflows(self, search: "_Search") -> np.bool_:
        too_many = len(search.boxes) > _MOST_PIECES + 4 * len(search.tree.lower) + 4 * len(self._rows)
        if too_many and np.median(search.ends - search.starts) > 1e-9 * self.end:
            self.complete = False
        return np.bool_(too_many)


@dataclass
class _Search:
    """The pieces of time and boxes of places that are still open for one part of an expression."""

    part: Expr
    guards: Guards
    places: list[Expr]
    tree: PlaceTree
    values: Any
    starts: Floats
    ends: Floats
    boxes: Ints

    @cached_property
    def _columns(self) -> dict[Expr, int]:
        return {symbol: column for column, symbol in enumerate(self.places)}

    def bounds(self, expr: Expr, times: Interval | None = None, centre: bool = False) -> Interval:
        def bounds_of(symbol: Expr) -> Any:
            if symbol in self._columns:
                lower, upper = (side[self.boxes, self._columns[symbol]] for side in (self.tree.lower, self.tree.upper))
                return ((lower + upper) / 2,) * 2 if centre else (lower, upper)
            if symbol == T:
                return times or (self.starts, self.ends)
            value = self.values[symbol]
            return value if callable(value) else (value, value)

        low, high, _ = np.broadcast_arrays(*enclose(expr, bounds_of), self.starts)
        return low, high

    def bounds_at_centre(self, expr: Expr) -> Interval:
        return self.bounds(expr, centre=True)

    def at(self, times: Floats) -> Floats:
        return np.asarray(self.bounds(self.part, (times, times), centre=True)[0])

    def active(self, times: Floats | None = None) -> Any:
        """Where the part's branch may be taken: anywhere in the piece, or at the centre at `times`."""
        active = np.ones(len(self.boxes), dtype=bool)
        for condition, holds in self.guards:
            lower, upper = self.bounds(condition) if times is None else self.bounds(condition, (times, times), True)
            active &= (lower != 0) | (upper != 0) if holds else (lower <= 0) & (upper >= 0)
        return active

    def too_short(self, absolute: float, relative: float) -> Any:
        return self.ends - self.starts <= np.maximum(relative * self.ends, absolute * (self.starts == 0))

    def split(self, in_time: Any, in_place: Any) -> None:
        """Go on with the halves of some pieces and the children of some boxes, and drop the rest."""
        starts, ends, boxes = self.starts[in_time], self.ends[in_time], self.boxes[in_time]
        children, parents = self.tree.children(self.boxes[in_place])
        self.starts = np.concatenate([starts, (starts + ends) / 2, self.starts[in_place][parents]])
        self.ends = np.concatenate([(starts + ends) / 2, ends, self.ends[in_place][parents]])
        self.boxes = np.concatenate([boxes, boxes, children])


def _frozen(system: Fields, expr: Expr, bounds: Mapping[Expr, Interval]) -> Expr:
    """The parts of `expr` that hold no field. A function of both time and a field is taken at the field's size now."""
    fields = sorted(expr.atoms(Field), key=str)
    values = (bounds[field] if field in bounds else system.values(field) for field in fields)
    sizes = reduce(system.comm, [np.abs(some).max(initial=0) for some in values], MPI.MAX)
    numbers = {
        field: sp.Rational(size if 0 < size < HUGE else 1) for field, size in zip(fields, sizes.tolist(), strict=True)
    }

    def frozen(node: Expr) -> Expr:
        if not node.has(Field):
            return node
        if not node.has(T):
            return sp.S.One
        if isinstance(node, Where) and not node.args[0].has(Field):
            return Where(node.args[0], *map(frozen, node.args[1:]))
        if isinstance(node, sp.Tuple | Where) or node.is_Add:  # either branch may come to hold
            return sp.Tuple(*map(frozen, node.args))
        if node.is_Mul:
            free, bound = node.as_independent(*fields, as_Add=False)
            return sp.Tuple(free, *map(frozen, sp.Mul.make_args(bound)))
        return sp.Tuple(*map(frozen, node.args), _finite(node.xreplace(numbers)))

    return frozen(expr)


def _finite(expr: Expr) -> Expr:
    return sp.S.Zero if expr.has(sp.nan, sp.zoo, sp.I) else expr


def _single_use(product: Expr) -> Expr:
    """`e/(a + b e)` as `1/(a/e + b)`: bounds are tight where each quantity stands once."""
    factors = sp.Mul.make_args(product)
    for divisor in (one for one in factors if one.is_Pow and one.exp == -1 and one.base.is_Add):
        for factor in factors:
            if isinstance(factor, sp.exp) and any(factor in sp.Mul.make_args(term) for term in divisor.base.args):
                rest = sp.Mul(*(one for one in factors if one not in (divisor, factor)))
                return rest / sp.Add(*(term / factor for term in divisor.base.args))
    return product
