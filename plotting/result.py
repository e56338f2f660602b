"""The result that users get: one that can also draw itself."""

from typing import Any

from ecofem.results import result
from ecofem.results.reader import Time


class Result(result.Result):
    """The stored results of a run. Values are read when they are asked for."""

    def plot(
        self,
        *names: str,
        time: Time | None = None,
        log: bool = False,
        limits: tuple[float, float] | None = None,
        colormap: str | None = None,
    ) -> Any:
        """A matplotlib figure of some fields at a stored time; by default, of all at the last.

        Without space it shows their series.
        """
        from .notebook import figure  # matplotlib takes long to import

        return figure(self, names, time, log, limits, colormap)
