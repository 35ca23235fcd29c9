"""Trouble that operators report in their exports."""

import csv
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.sentinels import is_sentinel
from stringwatch.schemas.times import MINUTE, to_ns
from support.recordings import read, sunny_days, wide, write

MARKERS = [-99999, -9999, -32768, 65535, -2147483648, 4294967295, 429496729.5, -3276.8, 3.4e38, float("inf")]


def test_markers_are_told_from_readings():
    assert is_sentinel(np.array(MARKERS)).all()
    assert is_sentinel(np.array(MARKERS, np.float32)).all()
    assert not is_sentinel(np.array([0, -3, -15, 999, 9999, 655.35, 65534, 32768, 4.6e8, np.nan])).any()


@pytest.mark.parametrize("marker", [*MARKERS, "NAN", "N/A", "-", ""])
def test_a_marker_is_missing_before_it_is_scaled(tmp_path, marker):
    rows = [
        ["time", "P1 (kW)"],
        *([f"2024-06-13 12:0{n}", v] for n, v in enumerate([1.5, marker, marker, 2])),
    ]
    result = read(write(tmp_path, rows))
    assert_array_equal(result.of("power_w")[:, 0], [1500, np.nan, np.nan, 2000])
    assert result.noted("Markers", ": 2 ", "line 3") == (marker in MARKERS)


def test_a_marker_is_missing_before_weather_is_interpolated(tmp_path):
    power = [["time", "P1 (W)"], *([f"2024-06-13 12:{n:02}", 900] for n in range(0, 31, 2))]
    light = [["time", "POA"], *([f"2024-06-13 12:{n}0", v] for n, v in enumerate([500, -99999, -99999, 500]))]
    joined = read(write(tmp_path, power), write(tmp_path, light, "weather.csv")).of("irradiance_wm2")
    assert_array_equal(joined, [500] * 3 + [np.nan] * 10 + [500] * 3)


@pytest.mark.parametrize("stray", ["1970-01-01 00:00:00", "2044-06-13 12:00:00"])
@pytest.mark.parametrize("position", [1, 20])
def test_a_row_from_another_era_is_refused(tmp_path, stray, position):
    times, sun = sunny_days()
    rows = wide(times, {"P1 (W)": 900 * sun, "P2 (W)": 950 * sun})
    rows.insert(position, [stray, 500, 500])
    result = read(write(tmp_path, rows))
    assert result.times() == times
    assert result.noted("refused", stray[:10])


@pytest.mark.parametrize("order", ["oldest first", "newest first", "by the wall clock", "marked DST"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2023-03-25"),
        ("Europe/Berlin", "2023-10-28"),
        ("America/Santiago", "2014-09-06"),
        ("America/Santiago", "2014-04-26"),
    ],
)
def test_local_times_over_a_change_of_the_clocks(tmp_path, zone, day, order):
    moments = [
        datetime.fromisoformat(day).replace(tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(192)
    ]
    rows = []
    for n, moment in enumerate(moments):
        local = moment.astimezone(ZoneInfo(zone))
        mark = " DST" if order == "marked DST" and local.dst() else ""
        rows += [[f"{local:%Y-%m-%d %H:%M:%S}{mark}", name, n] for name in "ab"]
    if order == "by the wall clock":
        rows.sort(key=lambda row: row[0])
    rows = rows[::-1] if order == "newest first" else rows
    result = read(write(tmp_path, [["time", "string", "power_w"], *rows]), timezone=zone)
    assert result.of("time_ns").tolist() == [to_ns(moment) for moment in moments]
    assert result.of("power_w").tolist() == [[n, n] for n in range(192)]


def test_a_midnight_that_does_not_exist(tmp_path):
    rows = [["time", "power_w"], ["2014-09-06 23:45", 1], ["2014-09-07 00:00", 2], ["2014-09-07 01:15", 3]]
    result = read(write(tmp_path, rows), timezone="America/Santiago")
    assert np.diff(result.of("time_ns")).tolist() == [15 * MINUTE] * 2
    assert result.noted("America/Santiago skipped", "line 3")


@pytest.mark.parametrize("disorder", ["newest first", "shuffled", "repeated"])
def test_the_order_of_rows_does_not_matter(tmp_path, disorder):
    times = ["2024-06-13 00:05:00", "2024-06-13 02:03:00", "2024-06-13 02:50:00", *sunny_days()[0][10:]]
    header, *rows = wide(times, {"P1 (W)": np.arange(len(times)), "P2 (W)": 7})
    expected = read(write(tmp_path, [header, *rows]))
    mixed = {"newest first": rows[::-1], "shuffled": random.Random(1).sample(rows, len(rows))}
    result = read(write(tmp_path, [header, *mixed.get(disorder, rows + rows[5:25])]))
    assert result.times() == times
    assert_array_equal(result.of("power_w"), expected.of("power_w"))
    assert result.noted("Repeated readings", ": 40 ") == (disorder == "repeated")


def test_two_values_for_one_time_are_counted(tmp_path):
    rows = [
        ["2024-06-13 12:00", 5],
        ["2024-06-13 12:05", 6],
        ["2024-06-13 12:05", 9],
        ["2024-06-13 12:10", 7],
    ]
    for ordered in (rows, rows[::-1]):
        result = read(write(tmp_path, [["time", "power_w"], *ordered]))
        assert result.of("power_w")[:, 0].tolist() == [5, 9, 7]
        assert result.noted("larger one", ": 1 ", "12:05")


def _dated(folder, dates, name="export.csv"):
    return write(folder, [["Stamp", "power_w"], *([f"{d} {h}:00", h] for d in dates for h in (10, 11))], name)


def test_a_date_that_reads_both_ways_is_refused(tmp_path):
    path = _dated(tmp_path, ["03/04/2022"])
    with pytest.raises(BadInput, match=r"line 2, column 'Stamp'.*03/04/2022.*--date-order"):
        read(path)
    assert read(path, date_order="dmy").times()[0] == "2022-04-03 10:00:00"
    assert read(path, columns={"date_order": "mdy"}).times()[0] == "2022-03-04 10:00:00"


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (["03/04/2022", "13/04/2022"], "2022-04-03"),
        (["03/04/2022", "03/13/2022"], "2022-03-04"),
        (["03/04/2022", "04/04/2022", "05/04/2022"], "2022-04-03"),
        (["03/04/2022", "03/05/2022", "03/06/2022"], "2022-03-04"),
        (["03.04.2022"], "2022-04-03"),
        (["04/04/2022"], "2022-04-04"),
    ],
)
def test_other_dates_settle_the_order(tmp_path, dates, first):
    assert read(_dated(tmp_path, dates)).times()[0].startswith(first)
    a_file_a_day = [_dated(tmp_path, [date], f"{n}.csv") for n, date in enumerate(dates)]
    assert read(*a_file_a_day).times()[0].startswith(first)


def test_dates_in_both_orders_are_refused(tmp_path):
    with pytest.raises(BadInput, match="both day first"):
        read(_dated(tmp_path, ["13/04/2022", "04/14/2022"]))


def _marked(folder, mark, power, other, delimiter=";"):
    rows = [[f"2024-06-13 12:0{n}", *cells] for n, cells in enumerate(zip(other, power, strict=True))]
    swap = str.maketrans(".,", mark + ("," if mark == "." else "."))
    rows = [[cell.translate(swap) for cell in row] for row in rows]
    return write(folder, [["time", '"U (V)"', "P (W)"], *rows], delimiter=delimiter)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("other", [("300", "301", "302"), ("300.5", "301", "302")])
def test_thousands_among_whole_numbers_are_never_a_fraction(tmp_path, mark, other):
    path = _marked(tmp_path, mark, ("0", "980", "1.277"), other)
    with pytest.raises(BadInput, match=rf"line 4, column 'P \(W\)': '1\{mark}277'.*--decimal"):
        read(path)
    assert read(path, decimal="," if mark == "." else ".").of("power_w")[2] == 1277
    assert read(path, decimal=mark).of("power_w")[2] == 1.277


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    ("power", "other", "last"),
    [
        (("0", "980", "1.277"), ("300,5", "301", "302"), 1277),
        (("0", "980,5", "1.277"), ("300.5", "301", "302"), 1277),
        (("0", "0.980", "1.277"), ("300", "301", "302"), 1.277),
        (("0", "1", "1.277"), ("300.5", "301", "302"), 1.277),
    ],
)
def test_other_cells_prove_the_decimal_mark(tmp_path, mark, power, other, last):
    assert read(_marked(tmp_path, mark, power, other)).of("power_w")[2] == last


def test_between_commas_a_bare_point_is_decimal(tmp_path):
    assert read(_marked(tmp_path, ".", ("0", "1", "1.277"), ("300",) * 3, ",")).of("power_w")[2] == 1.277


HOSTILE = ["=1+1", "<b>x</b>", 'a"b\n', 'a"b\\n', "../x", "{1..3}"]


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_hostile_names_stay_text(tmp_path, layout):
    times, sun = sunny_days()
    rows = wide(times, dict.fromkeys(HOSTILE, 900 * sun))
    if layout == "long":
        rows = [
            ["time", "string", "power_w"],
            *([row[0], name, row[1]] for row in rows[1:] for name in HOSTILE),
        ]
    with (tmp_path / "export.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    result = read(tmp_path / "export.csv")
    (block,) = result.blocks
    assert sorted(Readings.decode(block.encode()).strings) == sorted(HOSTILE)
    assert len(block.time_ns) == len(times)
    assert not any("\n" in line for line in result.notes)
