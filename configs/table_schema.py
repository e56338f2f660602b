"""The keys of whatever is read from a table."""

from typing import Annotated, Literal

from .fields import Duration, File, Formula, Section, Text, key, one_of, or_single

DecimalMark = Annotated[Literal["point", "comma"], one_of("decimal mark", "point", "comma")]


class TableKeys(Section):
    """How a table with named columns was saved."""

    decimal: DecimalMark | None = key("`point` or `comma`; needed only if the numbers do not tell it.", None)
    missing: Annotated[list[Formula], or_single(Formula)] | None = key(
        "The numbers or words that stand for no value, such as -9999 or NA.", None
    )
    sheet: Text | None = key("The sheet of a workbook, by its name or its number from 1.", None)
    date_format: Text | None = key("Such as `DD/MM/YYYY`; needed only if the dates do not tell it.", None)


class TableSpec(TableKeys):
    """A series in time, interpolated linearly from a table."""

    table: File = key("A text table, such as a CSV file, or a workbook.")
    column: Text | None = key("The column of values; needed if the table has more than two.", None)
    time: Text | None = key("The column of times; by default one of dates or named like `time`, or the first.", None)
    repeat: bool = key("Whether the series starts again after its last row.", False)
    period: Duration | None = key("The time after which it repeats, such as 365 or `1 year`.", None)
