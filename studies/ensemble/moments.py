"""The mean and the spread of arrays that come one at a time."""

import numpy as np

from ecofem.core.arrays import Floats


class Moments:
    """`values` holds three arrays of the given shape: the count of numbers, their mean, and their squared distances
    from it. NaN is no number. The updates, of Chan, Golub and LeVeque (1983), lose no digits to a large mean.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.values = np.zeros((3, *shape))

    def add(self, sample: Floats) -> None:
        for i in self._pieces():
            known = ~np.isnan(sample[i])
            self._join(i, known, np.where(known, sample[i], 0.0), 0.0)

    def merge(self, other: Floats) -> None:
        """Take in the `values` of others."""
        for i in self._pieces():
            self._join(i, *other[:, i])

    def _pieces(self) -> list[slice]:
        """A large array is taken a piece at a time, so that little is allocated."""
        rows = max(1, 100_000 // (self.values[0, 0].size + 1))
        return [slice(i, i + rows) for i in range(0, self.values.shape[1], rows)]

    def _join(self, i: slice, more: Floats, centre: Floats, spread: Floats | float) -> None:
        count, mean, squares = self.values[:, i]
        with np.errstate(all="ignore"):  # a measure may be infinite
            shift, share = centre - mean, more / np.maximum(count + more, 1)
            squares += spread + shift**2 * count * share
            mean += shift * share
        count += more

    def at(self, *index: int) -> tuple[Floats, Floats, Floats]:
        """The count, the mean and the standard deviation, with NaN where there are too few numbers."""
        count, mean, squares = (one[index] for one in self.values)
        return count, np.where(count > 0, mean, np.nan), np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
