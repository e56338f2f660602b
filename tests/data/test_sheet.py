"""Tables with named columns, and the series in them, as people save them."""

import re
import zipfile
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecofem.configs.table_schema import TableKeys, TableSpec
from ecofem.core.errors import InputError
from ecofem.data import workbook
from ecofem.data.repeating import cover
from ecofem.data.seasons import read_series
from ecofem.data.sheet import read_sheet
from ecofem.data.text_table import read_table
from ecofem.models.calendar import Calendar

DATED = Calendar(origin=datetime(2024, 1, 1), unit="days")


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(save, notes):
    def read(text, end=10, calendar=Calendar(), **keys):
        path = save("season.csv", text) if isinstance(text, str) else text
        spec = TableSpec.model_validate({"table": str(path), **keys}, context={"calendar": calendar})
        return read_series(spec, end, calendar, notes)

    return read


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        made = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append(row)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


def rows(series):
    return series.times.tolist(), series.values.tolist()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ('"day"\t"food"\n"1"\t0\t1.5\n"2"\t5\t2.5\n"3"\t10\t4', {}),
        ('"day" "food"\n"a" 0 1.5\n"b" 5 2.5\n"c" 10 4', {"column": "food"}),
        ("day,food,,\n0,1.5,,\n5,2.5,,net mended\n10,4,,\nTotal,8,,\n\nSource: survey of 2024", {}),
        ("food,day\n°C,d\n1.5,0\n2.5,5\n4,10", {}),
        ("food,day\nt,d\n1.5,0\n2.5,5\n4,10", {}),
        ("food,time\n1/d,-\n1.5,0\n2.5,5\n4,10", {}),
        ("food\tday\nm2\t1\n1.5\t0\n2.5\t5\n4\t10", {}),
        ("day,food (mg/l),food (ug/l)\n0,1500,1.5\n5,2500,2.5\n10,4000,4", {"column": "Food [µg/L]"}),
        (
            "day  food  temp\n0    1.5   12\n2          14\n5    2.5   1\n10   4     3",
            {"column": "food", "missing": "NA"},
        ),
        ("day;food\n0;1,5\n1;\n2;\n3;M\n4;-99,90\n5;2,5\n10;4", {"missing": ["M", -99.9]}),
        ("day,food\n0,1.5\n5,2.5\n10,4\nTotal,8", {"missing": []}),
    ],
)
def test_one_series_in_many_layouts(read, notes, text, keys):
    assert rows(read(text, **keys)) == ([0, 5, 10], [1.5, 2.5, 4])
    assert not notes


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,k\n2024-01-01,1.5\n2024-02-01,2.5\n2024-03-13,4", {}),
        ("k;Datum\n1,5;01.01.2024\n2,5;01.02.2024\n4;13.03.2024", {}),
        ("1/1/2024,1.5\n2/1/2024,2.5\n3/13/2024,4", {}),
        ("13 Mar 2024 4\n1 Feb 2024 2.5\n1 Jan 2024 1.5", {}),
        ("2024-01-01 00:00 1.5\n2024-02-01 00:00 2.5\n2024-03-13 00:00 4", {}),
        ("20240101,1.5\n20240201,2.5\n20240313,4", {}),
        ("year,date,k\n2024,1/1/24,1.5\n2024,1/2/24,2.5\n2024,13/3/24,4", {"date_format": "dd/mm/yy", "column": "k"}),
    ],
)
def test_dates_however_written(read, text, keys):
    assert rows(read(text, 72, DATED, **keys)) == ([0, 31, 72], [1.5, 2.5, 4])


def test_dates_that_a_spreadsheet_saved_as_numbers(read, notes):
    assert rows(read("Date,k\n45292,1\n45323.5,2", 10, DATED)) == ([0, 31.5], [1, 2])
    assert "since 1900" in notes[0]


def test_a_row_that_is_left_out_does_not_shorten_the_period(read):
    assert read("0,1\n5,3\n10,-9999", 50, repeat=True)(45) == 3


def test_times_are_those_of_the_user(read):
    assert rows(read("year,k\n1990,1\n2010,3", 10, Calendar(2000))) == ([-10, 10], [1, 3])
    assert rows(read("2024-01-01,1\n2024-01-15,3", 2, Calendar(0, DATED.origin, "weeks"))) == ([0, 2], [1, 3])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("01/01/2024,1\n01/02/2024,2", {"calendar": DATED}, "line 2: .*ambiguous.*`date_format`"),
        ("2024-01-01,1\n2024-02-30,2", {"calendar": DATED}, "line 2: .*no date"),
        ("2024-01-01,1\n2024-01-05,2", {"calendar": DATED}, "ends .*2024-01-05.*2024-01-11.*`repeat: true`"),
        ("2024-01-01,1\n2024-02-01,2\n2024-03-01,2", {"calendar": DATED, "repeat": True}, "`period: 1 year`"),
        ("day,n (ug/l)\n0,1\n10,2", {"column": "n (mg/l)"}, "mg/l.*ug/l"),
        ("day,n\nd,ug/l\n0,1\n10,2", {"column": "n (mg/l)"}, "mg/l.*ug/l"),
        ("day  a    b\n0    1.5  12\n5         14\n10   1.5  15", {"column": "a"}, "line 3: .*nothing.*`missing"),
        ("day a b\n0 1.5 12.0\n5 14.0\n10 1.5 15.0", {"column": "a"}, "line 3: .*missing"),
        ("Tag;Anzahl\n0;850\n10;1.200", {}, "line 3: .*thousands"),
        ("day n\n0 850\n10 1,200", {}, "line 3: .*thousands"),
        ("day,a,b\nd,m,m2\n0,1,2\n10,1,2", {}, "one of a, b"),
    ],
)
def test_what_is_unclear_is_refused(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "values", "note"),
    [
        ("0,10\n5,-9999\n10,14", {}, [10, 14], "line 2: -9999.* taken as a missing"),
        ("0,-10\n5,-32768\n10,14", {}, [-10, 14], "-32768"),
        ("0,10\n5,9999\n10,14", {}, [10, 9999, 14], "9999.* may be a code"),
        ("0,10\n5,-9999\n10,14", {"missing": []}, [10, -9999, 14], None),
        ("0,-900\n5,-999\n10,-1100", {}, [-900, -999, -1100], None),
        ("0;850\n10;1.200", {"decimal": "comma"}, [850, 1200], None),
        ("0,1\n10,1.125", {}, [1, 1.125], None),
        ("month,k\n1,0\n12,2", {"period": 365}, [0, 2, 0], "span only 11 of the period 365"),
        ("month,k\n0,0\n12,2", {"calendar": DATED}, [0, 2], "count months.* days"),
        ("time (h),k\n0,0\n12,2", {"calendar": DATED}, [0, 2], "count hours.* days"),
        ("month,day,k\n0,0,1\n10,300,3", {"column": "k"}, [1, 3], "month, day may each be the time"),
        ("x,doy,k\n0,5,1\n10,300,3", {"column": "k"}, [1, 3], "x, doy may each be the time, and x was"),
        ("doy,k\n0,1\n10,2", {"calendar": Calendar(0, datetime(2024, 5, 1))}, [1, 2], "from 1 January"),
        ("t,k\n45292,1\n45302,1", {"calendar": DATED, "repeat": True}, [1, 1], "name it `date`"),
        ("t,k\n0,1\n10,2\nfrom the gauge,7", {}, [1, 2], "line 4: .* remark"),
    ],
)
def test_what_is_doubtful_brings_a_warning(read, notes, text, keys, values, note):
    assert read(text, **keys).values.tolist() == values
    assert len(notes) == bool(note)
    if note:
        assert re.search(note, notes[0])


@pytest.mark.parametrize("keys", [{"repeat": True}, {"period": "1 year"}])
def test_a_dated_year_repeats_by_the_calendar(read, keys):
    series = read("".join(f"2001-{month:02}-15,{month}\n" for month in range(1, 13)), 4000, DATED, **keys)
    for year in range(2024, 2034):
        assert [series(DATED.time_of(datetime(year, month, 15))) for month in range(1, 13)] == list(range(1, 13))
    assert series(0) == pytest.approx(12 - 11 * 17 / 31)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.dates(date(1999, 1, 1), date(2005, 1, 1)), st.booleans())
def test_each_day_takes_the_row_of_its_day_and_month(first, closed):
    origin = datetime(first.year, first.month, min(first.day, 28))
    days = [origin + timedelta(i) for i in range((origin.replace(year=origin.year + 1) - origin).days + closed)]
    covered = cover(np.array([DATED.time_of(day) for day in days]), 800, DATED, True, dated=True)
    assert (np.diff(covered.times) > 0).all()
    assert covered.times[0] <= 0 < 800 <= covered.times[-1]
    assert [f"{DATED.date(t):%m-%d}" for t in covered.times] == [f"{days[row]:%m-%d}" for row in covered.rows]
    assert np.diff(covered.times).max() <= 2


def test_numbered_days_start_again_at_each_anniversary(read):
    series = read("".join(f"{day},{day}\n" for day in range(366)), 1500, DATED, period="1 year")
    assert [series(DATED.time_of(datetime(year, 1, 11))) for year in range(2024, 2028)] == [10] * 4
    assert (np.diff(series.times) > 0).all()


def test_a_period_can_be_written_out():
    covered = cover(np.array([1.0, 2.0]), 7, Calendar(), period=4).unrolled(7)
    assert (covered.times.tolist(), covered.rows.tolist()) == ([-3, -2, 1, 2, 5, 6, 9], [0, 1, 0, 1, 0, 1, 0])


def test_a_sheet_of_places_and_one_of_dates(save):
    sheet = read_sheet(Path(save("a.csv", "site,lon,count\nNorth bay,8.5,\nSouth,9,3\nTotal,,3")), TableKeys())
    assert (sheet.header, sheet.texts(0)) == (["site", "lon", "count"], ["North bay", "South"])
    np.testing.assert_array_equal(sheet.numbers(sheet.column("Count")), [np.nan, 3])
    sheet = read_sheet(Path(save("b.csv", "date\n2024-01-03\n2024-03-01")), TableKeys())
    assert sheet.times(sheet.column("date"), DATED).tolist() == [2, 60]


def test_workbooks(read, book):
    data = [
        [],
        [None, "Survey"],
        [None, "date", "k"],
        [None, date(2024, 1, 1), 850],
        [None, datetime(2024, 1, 11, 12), 1.125],
    ]
    assert rows(read(book(data=data), 10, DATED)) == ([0, 10.5], [850, 1.125])
    assert rows(read(book(notes=[["by hand"]], data=data), 10, DATED)) == ([0, 10.5], [850, 1.125])
    both = book(notes=[["version", 2]], data=[*data, [None, date(2024, 2, 1), "1,200"]])
    with pytest.raises(InputError, match="`sheet` to one of notes, data"):
        read(both)
    with pytest.raises(InputError, match=r"row 6: .*'1,200'"):
        read(both, 10, DATED, sheet="Data")
    assert read(both, 10, DATED, sheet=3, decimal="comma").values.tolist() == [850, 1.125, 1.2]
    assert read_table(book(nodes=[["x", "y"], [0, 1.125], [1e-7, 2]])).matrix().tolist() == [[0, 1.125], [1e-7, 2]]


def test_an_open_document_workbook(read, tmp_path):
    cells = '<t:table-cell o:value-type="date" o:date-value="{}"/><t:table-cell o:value-type="float" o:value="{}"/>'
    body = "".join(
        f"<t:table-row>{cells.format(*row)}</t:table-row>" for row in [("2024-01-01", 1.125), ("2024-01-11", 850)]
    )
    content = f'<o:document-content><t:table t:name="data">{body}</t:table></o:document-content>'
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest></manifest:manifest>")
        archive.writestr("content.xml", re.sub(r"\bo:", "office:", re.sub(r"\bt:", "table:", content)))
    assert rows(read(tmp_path / "book.ods", 10, DATED)) == ([0, 10], [1.125, 850])


def test_bad_workbooks(read, book, save, monkeypatch):
    stray = openpyxl.Workbook()
    stray.active["A1"] = stray.active["XFD1048576"] = 1
    stray.save(path := book())
    with pytest.raises(InputError, match=r"1,048,576 rows and 16,384 columns"):
        read(path)
    path = book(data=[[0, 1], [10, 2]])
    with pytest.raises(InputError, match="not a workbook"):
        read(Path(save("cut.xlsx", path.read_bytes()[:900])))
    with zipfile.ZipFile(path) as archive:
        monkeypatch.setattr(workbook, "MAX_BYTES", sum(member.file_size for member in archive.infolist()) - 1)
    with pytest.raises(InputError, match=r"unpacked.*limit"):
        read(path)
