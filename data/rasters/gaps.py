"""Turns stored numbers into values, with NaN for the codes that mean no data, whether declared or not."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecofem.core.arrays import Floats

from .source import Source

_HUGE = (1e20, 1e30, 1e34, 1e35, 1e36, 1e37, 9.96921e36)
# Numbers that by custom mean no data. The extreme of single precision always does.
USUAL_CODES = (-999, -999.9, -9999, -9999.9, -32767, -32768, -99999, -999999, 32767, 65535, -(2**31), 2**31 - 1)
_SUSPECTS = np.array([*USUAL_CODES, *_HUGE, *(-code for code in _HUGE)])
# Such a number is a true value if other values come within this share of it.
_NEAR = 0.8
_PATCH = 128


class Decoder:
    """`missing` are the user's codes, who then has the last word. The numbers in `kept` are never gaps."""

    def __init__(self, source: Source, missing: Collection[float] | None, kept: Collection[float] = ()) -> None:
        self._source, self._missing, self._kept = source, missing, kept
        packing = source.packing
        self.packed = (packing.scale, packing.offset) != (1, 0)
        # Packed numbers use their whole range, so a file that declares its gaps is believed.
        self._guesses = missing is None and not (self.packed and packing.gaps)
        self.undeclared: set[float] = set()

    def __call__(self, stored: NDArray[Any]) -> Floats:
        values, packing = self._without_declared(stored), self._source.packing
        if self._guesses and values.size:
            low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
            for code in _SUSPECTS[(low - 1e-6 * abs(low) <= _SUSPECTS) & (high + 1e-6 * abs(high) >= _SUSPECTS)]:
                if code not in self._kept and (found := _same(values, code)).any() and self._stands_apart(code):
                    values[found] = np.nan
                    self.undeclared.add(float(code))
        if self.packed:
            values = values * packing.scale + packing.offset
            for code in self._missing or ():
                values[np.abs(values - code) < 1e-3 * abs(packing.scale)] = np.nan
        return values

    def _without_declared(self, stored: NDArray[Any]) -> Floats:
        packing, values = self._source.packing, np.array(np.ma.getdata(stored), dtype=float)
        rounded = stored.dtype.kind == "f"
        if np.ma.is_masked(stored):
            values[np.ma.getmaskarray(stored)] = np.nan
        if rounded:
            values[np.abs(values) >= 1e38] = np.nan
        for code in (*(code for code in packing.gaps if code not in self._kept), *(self._missing or ())):
            values[_same(values, code) if rounded else values == code] = np.nan
        if np.isfinite(packing.valid).any():
            values[(values < packing.valid[0]) | (values > packing.valid[1])] = np.nan
        return values

    def _stands_apart(self, code: float) -> bool:
        return not (self._others / code >= _NEAR).any()

    @cached_property
    def _others(self) -> Floats:
        """The extremes of the other values in patches spread over the file. Every rank sees the same patches."""
        source = self._source
        columns, rows, frames = (
            [
                slice(start, min(start + size, count))
                for start in np.unique(np.linspace(0, max(count - size, 0), 4, dtype=int))
            ]
            for count, size in zip(
                (*source.grid.shape, len(source.time.values) if source.time else 1), (_PATCH, _PATCH, 1), strict=True
            )
        )
        values = np.unique(
            np.concatenate(
                [self._without_declared(source.read(f, r, c)).ravel() for f in frames for r in rows for c in columns]
            )
        )
        values = values[~np.isnan(values) & ~np.any([_same(values, code) for code in _SUSPECTS], axis=0)]
        return values[[0, -1]] if len(values) else values


def _same(values: Floats, code: float) -> NDArray[np.bool_]:
    """Equal within single precision, in which either may have been stored."""
    return np.abs(values - code) <= 1e-7 * abs(code)
