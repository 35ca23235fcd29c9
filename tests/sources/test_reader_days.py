"""A file a day, a row a day, and times in odd spellings."""

import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from stringwatch.schemas import BadInput
from support.recordings import read, sunny_days, write

HEADER = "Time,PV1 power (W),PV2 power (W)\n"
NOON = ("12:00", "12:05", "12:10")


def day_file(folder, name, times=NOON, title=""):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    rows = "".join(f'"{time}",{900 + n},{800 + n}\n' for n, time in enumerate(times))
    return write(folder, title + HEADER + rows, name)


def days(result):
    return sorted({time[:10] for time in result.times()})


@pytest.mark.parametrize(
    "name",
    [
        "202509{}.csv",
        "inv_2509{}.txt",
        "{}0925.csv",
        "Balance_2025_09_{}.csv",
        "2100000361-2025-09-{}.csv",
        "inv_210512_202509{}.csv",
        "{}.09.2025.csv",
        "09-{}-2025.csv",
        "log {} Sep 2025.csv",
        "2025/09/{}.csv",
        "2025-09-{}/log.csv",
        "saved 2025-10-01/202509{}.csv",
    ],
)
def test_files_are_dated_by_their_names(tmp_path, name):
    for day in (10, 11):
        day_file(tmp_path, name.format(day))
    result = read(tmp_path)
    assert result.groups == {"plant": ("PV1", "PV2")}
    assert days(result) == ["2025-09-10", "2025-09-11"]
    assert sum("dated by" in note for note in result.notes) == 1


def test_days_in_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        for name in ("2025/09/15.csv", "2025/09/16.csv"):
            archive.write(day_file(tmp_path, name), name)
    assert days(read(tmp_path / "logs.zip")) == ["2025-09-15", "2025-09-16"]


@pytest.mark.parametrize("title", ["Datum=2509{}\n", "Exported 2025-10-01\nRoof, {}.09.2025\n"])
def test_a_date_above_the_header(tmp_path, title):
    paths = [day_file(tmp_path, f"{day}.csv", title=title.format(day)) for day in (15, 16)]
    assert days(read(*paths)) == ["2025-09-15", "2025-09-16"]


def test_start_wins_and_the_zone_applies(tmp_path):
    path = day_file(tmp_path, "20250915.csv")
    assert days(read(path, start="2024-06-01")) == ["2024-06-01"]
    assert read(path, timezone="+02:00").times()[0] == "2025-09-15 10:00:00"


@pytest.mark.parametrize("name", ["2100000361.csv", "SN20250915.csv", "inv_210512.csv", "20991231.csv"])
def test_a_serial_number_is_no_date(tmp_path, name):
    path = day_file(tmp_path, name, title="Serial 20240101 at 10.1.10.20\n")
    assert days(read(path)) == ["1970-01-01"]


def test_an_ambiguous_date(tmp_path):
    path = day_file(tmp_path, "03-04-2025.csv")
    result = read(path)
    assert days(result) == ["1970-01-01"] and result.noted("undated", "--date-order")
    assert days(read(path, date_order="mdy")) == ["2025-03-04"]


def test_a_waveform_keeps_its_name(tmp_path):
    rows = [["time", "voltage", "current"], *([f"12:00:00.{n:03}", 300 + n % 3, 5] for n in range(300))]
    result = read(write(tmp_path, rows, "arc_20250915.csv"))
    assert {block.group for block in result.blocks} == {"arc_20250915"} and not result.noted("dated by")


@pytest.mark.parametrize(
    ("times", "last"),
    [
        (["23:30", "23:45", "00:00"], "16 00:00"),
        (["23:30", "23:45", "24:00"], "16 00:00"),
        (["00:00", "23:45", "23:30"], "16 00:00"),
        (["23:30", "23:45", "00:00", "00:15"], "16 00:15"),
    ],
)
def test_midnight(tmp_path, times, last):
    found = read(day_file(tmp_path, "20250915.csv", times)).times()
    assert (found[0], found[-1]) == ("2025-09-15 23:30:00", f"2025-09-{last}:00")


@pytest.mark.parametrize("label", ["string", "Adresse"])
def test_the_next_device_is_not_the_next_day(tmp_path, label):
    times, sun = sunny_days()
    rows = [[t[11:], n, round(s * (900 + n))] for n in (11, 52) for t, s in zip(times, sun, strict=True)]
    result = read(write(tmp_path, [["time", label, "power (W)"], *rows], "20250915.csv"))
    assert days(result) == ["2025-09-15"] and result.groups == {"plant": ("11", "52")}


SUN = sunny_days(minutes=60)[1].round(2)
HALF_HOURS = [f"{n // 2 % 24}:{n % 2 * 30:02}" for n in range(1, 49)]
DATES = ["2025-09-15", "2025-09-16", "2025-09-17"]


def test_numbered_hours_beside_totals(tmp_path):
    rows = [["날짜", "호기", "총량", "용량", *range(1, 25)]]
    for n, date in enumerate(DATES):
        for unit in (1, 2):
            values = (SUN * (300 + 20 * n + unit)).round()
            rows.append([date, unit, int(values.sum()), 500, *values])
    result = read(write(tmp_path, rows), power_unit="W")
    assert result.groups == {"plant": ("1", "2")} and result.noted("'1' to '24'", 'energy = "value"')
    assert result.times()[12] == "2025-09-15 12:00:00"
    assert result.of("power_w")[12].tolist() == [301, 302]
    result = read(tmp_path / "export.csv", columns={"energy": "value", "units": {"value": "kWh"}})
    assert result.groups == {"plant": ("1", "2")}
    assert result.of("power_w")[12].tolist() == [301_000, 302_000]


def test_numbered_strings_are_no_hours(tmp_path):
    values = [0, 0, 0, *np.linspace(20, 22, 18).round(1), 0, 0, 0]
    rows = [["date", *(f"String {n} (kWh)" for n in range(1, 25))], *([date, *values] for date in DATES)]
    result = read(write(tmp_path, rows))
    assert len(result.times()) == 3 and not result.noted("'value'")


@pytest.mark.parametrize("customers", [[1], [1, 2]])
def test_clock_times_named_as_energy(tmp_path, customers):
    rows = [["Customer", "Postcode", "Category", "date", *HALF_HOURS]]
    for customer in customers:
        for day in (13, 14, 15):
            rows.append([customer, 2000 + customer, "GC", f"{day}/10/2025", *[0.3, 0.4] * 24])
            rows.append([customer, 2000 + customer, "GG", f"{day}/10/2025", *SUN.repeat(2) * 1.5])
    path = write(tmp_path, rows)
    result = read(path, columns={"quantity": "Category", "energy": "GG", "units": {"GG": "kWh"}})
    assert result.noted('quantity = "Category"')
    assert sum(map(len, result.groups.values())) == len(customers)
    group = next(iter(result.groups))
    assert result.times(group)[24] == "2025-10-13 12:00:00"
    assert_allclose(result.of("power_w", group)[24], 3000)


def test_a_workbook_with_its_unit_in_a_title(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Yield in kWh"], ["Year", "Month", "Day", *(f"{hour}:00" for hour in range(24))]):
        book.active.append(row)
    for day in (15, 16):
        book.active.append([2025, 9, day, *SUN.tolist()])
    book.save(tmp_path / "yield.xlsx")
    result = read(tmp_path / "yield.xlsx")
    assert days(result) == DATES[:2] and result.of("power_w").max() == 1000


def test_a_row_a_string_in_a_file_a_day(tmp_path):
    rows = [["Power [kW]"], ["String", *HALF_HOURS], *([f"S{n}", *SUN.repeat(2) * (900 + n)] for n in (1, 2))]
    result = read(write(tmp_path, rows, "2025-09-15.csv"))
    assert days(result) == DATES[:1] and result.groups == {"plant": ("S1", "S2")}
    assert result.of("power_w").max() == 902_000


@pytest.mark.parametrize(
    "spelling", ["2025/5/4  9:{}:0", "May.04 09:0{},2025", "Sun May  4 09:0{}:00 2025", "9:{}:0"]
)
def test_spellings(tmp_path, spelling):
    path = day_file(tmp_path, "20250504.csv", [spelling.format(minute) for minute in (0, 5)])
    assert read(path).times() == ["2025-05-04 09:00:00", "2025-05-04 09:05:00"]


@pytest.mark.parametrize("header", ["Time(GMT +1)", "Uhrzeit", "Logger time", "采集时间"])
def test_an_unreadable_time_is_refused(tmp_path, header):
    path = write(tmp_path, [[header, "P1 (W)", "P2 (W)"], *([f"2025#124#{h}", 9, 8] for h in (10, 11, 12))])
    with pytest.raises(BadInput, match="time_format"):
        read(path)
    assert read(path, columns={"time_format": "%Y#%j#%H"}).times()[0] == "2025-05-04 10:00:00"


def test_an_unreadable_time_beside_a_date(tmp_path):
    rows = [["2025-05-04", f"{hour}u05m", 900 + hour, 800] for hour in range(9, 16)]
    path = write(tmp_path, [["Date", "Time", "P1 (W)", "P2 (W)"], *rows])
    with pytest.raises(BadInput, match=r"9u05m.*time_format"):
        read(path)
    assert read(path, columns={"time_format": "%Y-%m-%d %Hu%Mm"}).times()[0] == "2025-05-04 09:05:00"
