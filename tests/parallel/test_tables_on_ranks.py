"""A dated table that repeats by the calendar, on several ranks."""

from datetime import date

import numpy as np
import pytest

import ecofem
from support import launch

CASE = """
mesh: {type: interval, cells: 8}
parameters: {k: {table: season.csv, repeat: true}}
species: {u: {source: k, initial: 0}}
time: {start: 2023-01-01, end: 2025-01-01}
output: {pictures: false}
"""


@pytest.mark.ranks
@pytest.mark.long
@pytest.mark.parametrize("ranks", [2, 3])
def test_a_dated_season_sums_over_a_leap_year(tmp_path, ranks):
    (tmp_path / "season.csv").write_text("".join(f"2001-{month:02}-01,{month}\n" for month in range(1, 13)))
    (tmp_path / "case.yaml").write_text(CASE)
    status, _, errors = launch("run", tmp_path / "case.yaml", "-o", tmp_path / "out", ranks=ranks, timeout=50)
    assert status == 0, errors
    firsts = [date(2023 + i // 12, i % 12 + 1, 1) for i in range(25)]
    exact = np.trapezoid([day.month for day in firsts], [day.toordinal() for day in firsts])
    assert ecofem.load(tmp_path / "out").field("u") == pytest.approx(exact, rel=1e-9)
