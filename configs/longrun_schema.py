"""The sections `persistence` and `steady`."""

from typing import Annotated, Self

from pydantic import model_validator

from .fields import Count, Duration, Number, Section, Text, Whole, at_least, key, or_single, refuse


class ScanSpec(Section):
    """The keys that `--scan` sets."""

    parameter: Text | None = key("The parameter to scan, or a dotted key such as `mesh.upper`.", None)
    range: tuple[Number, Number] | None = key("Its first and last value.", None)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.parameter is None) != (self.range is None):
            raise refuse("a scan needs both `parameter` and `range`", "range" if self.range else "parameter")
        if self.range and abs(self.range[1] - self.range[0]) <= 1e-7 * abs(self.range[0]):
            raise refuse("the first and the last value must differ", "range")
        return self


class PersistenceSpec(ScanSpec):
    """What `ecofem persistence` takes to be rare, and over what time."""

    invaders: Annotated[list[Text], or_single(Text)] = key(
        "Species that are rare together, such as `[E, I]`. By default each species is rare in turn.", []
    )
    period: Duration | None = key("The time after which seasons and events repeat, such as 365 or `1 year`.", None)
    points: Annotated[Whole, at_least(2)] = key("How many values a scan tries before it refines thresholds.", 13)


class SteadySpec(ScanSpec):
    """What `ecofem steady` reports."""

    eigenvalues: Count = key("How many of the rightmost eigenvalues are listed, up to 100.", 6)
    branches: Annotated[Whole, at_least(0)] = key("At how many branch points a scan also takes the other branch.", 3)

    @model_validator(mode="after")
    def _asks_for_few(self) -> Self:
        if self.eigenvalues > 100:
            raise refuse(f"the limit is 100, not {self.eigenvalues:,}", "eigenvalues")
        return self
