"""The keys of whatever is read from a table."""

from typing import Annotated, Literal

from .fields import File, Positive, Section, Text, key, one_of

DecimalMark = Annotated[Literal["point", "comma"], one_of("decimal mark", "point", "comma")]


class TableSpec(Section):
    """A series in time, interpolated linearly from a table."""

    table: File = key("A text table, such as a CSV file.")
    column: Text | None = key("The column of values; needed if the table has more than two.", None)
    time: Text | None = key("The column of times; by default one named like `time` or `day`, or the first.", None)
    repeat: bool = key("Whether the series starts again after its last row.", False)
    period: Positive | None = key("The time after which it repeats, if that is not the table's span.", None)
    decimal: DecimalMark | None = key("`point` or `comma`; needed only if the numbers do not tell it.", None)
