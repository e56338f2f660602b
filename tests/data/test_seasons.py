import pytest

from ecofem.configs.data_schema import TableSpec
from ecofem.core.errors import InputError
from ecofem.data.seasons import read_series

CLEAN = "day,rain,heat\n0,1.5,-2\n10,2.5,1250\n30,0.5,4\n"


@pytest.fixture
def read(save):
    return lambda text, end=30, **keys: read_series(TableSpec(table=save("season.csv", text), **keys), end)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.upper().encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "Météo;2024\n\nday;rain;Heat (°C)\n0;1,5;-2\n;;\n10;2,5;1.250\n30;0,5;4\n".encode("cp1252"),
        "# day rain heat\n0 1.5 −2\n10 2.5 1.25e3\n30 0.5 4",
        'day,rain,heat\nd,mm,C\n0,1.5,-2\n10,2.5,"1,250"\n30,,4\n',
        '"","day","heat"\n"1",0,-2\n"2",10,1250\n"3",30,4',
        "month,heat,Time\nJan,-2,0\nJan,1250,10\nFeb,4,30",
        'note,"Heat\n(C)",Days\n"dry,\nwindy",-2,0\n,1250,10\nwet,4,30',
        "sep=;\nday;heat\n0;-2\n10;1\u00a0250\n30;4",
    ],
)
def test_a_series_however_saved(read, text):
    series = read(text, column="heat")
    assert (series.times.tolist(), series.values.tolist()) == ([0, 10, 30], [-2, 1250, 4])


def test_two_columns_need_no_name(read):
    assert read("0 1\n30 4")(10) == pytest.approx(2)


def test_a_series_repeats_after_its_span_or_period(read):
    assert read(CLEAN, 100, column="rain", repeat=True)(65) == pytest.approx(2)
    monthly = read("10,1\n20,3", 100, repeat=True, period=30)
    assert [monthly(t) for t in (0, 30, 45)] == pytest.approx([2, 2, 2])


def test_the_decimal_mark_can_be_stated(read):
    text = "0\t1,250\n30\t2,500"
    with pytest.raises(InputError, match=r"line 1: .*'1,250'.*decimal: comma"):
        read(text)
    assert (read(text, decimal="comma")(0), read(text, decimal="point")(0)) == (1.25, 1250)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CLEAN, {"column": "rain", "end": 31}, "ends at time 30, before the run does at 31"),
        ("1,1\n40,2", {}, "starts at time 1"),
        (CLEAN, {"column": "rian"}, "Did you mean 'rain'"),
        (CLEAN, {}, "one of rain, heat"),
        (CLEAN.replace("2.5", "2,5"), {"column": "rain"}, "line 3: .*semicolons"),
        (CLEAN.replace("1.5", "n/a"), {"column": "rain"}, "line 2: .*'n/a'"),
        (CLEAN[:-3], {"column": "heat"}, "line 4: .*nothing"),
        ("0,1\n40,2\n35,3", {}, "line 3: times must increase"),
        ("date,k\n2024-01-01,1\n2024-02-01,2", {}, "line 2: .*is a date"),
        ("t,k\n0,1", {}, "two rows"),
        ("0,1\n40,2", {"repeat": True, "period": 30}, "more than the period"),
    ],
)
def test_bad_series(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_text_in_mixed_or_unknown_encodings(read):
    mixed = "day,débit,été\n".encode() + "# à midi\n0,1,2\n30,3,4".encode("cp1252")
    assert read(mixed, column="été")(0) == 2
    with pytest.raises(InputError, match="save it as UTF-8"):
        read("день,свет\n0,1\n30,2".encode("cp1251"))
