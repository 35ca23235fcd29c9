"""Energy as an input, and logs that write only on change."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stringwatch.schemas import BadInput
from stringwatch.sources.readers import on_change, spill
from support.recordings import read, sunny_days, wide, write

TIMES, SUN = sunny_days(4, minutes=15)
WATTS = (4000 * SUN * np.random.default_rng(0).uniform(0.6, 1, len(SUN))).round()
BEFORE = np.cumsum(WATTS / 4) - WATTS / 4  # Wh, at the start of each interval
TODAY = BEFORE - np.repeat(BEFORE[::96], 96)
DAYS = [f"{datetime(2024, 6, 13) + timedelta(days=n):%Y-%m-%d}" for n in range(40)]
DAILY_KWH = np.random.default_rng(1).uniform(5, 30, 40).round(1)


def watts(result):
    """At each of TIMES, NaN where there is none."""
    found = dict(zip(result.times(), result.of("power_w")[:, 0], strict=True))
    return np.array([found.get(time, np.nan) for time in TIMES])


@pytest.mark.parametrize("window", [None, 200])
@pytest.mark.parametrize(
    "columns",
    [
        {"Ertrag (Wh)": WATTS / 4},
        {"Zähler [kWh]": 9000 + BEFORE / 1000},
        {"E-Today (kWh)": TODAY / 1000, "E-Total (kWh)": (9000 + BEFORE / 1000).round()},
        {"Vajuko": 9e6 + BEFORE, "Rimeto": np.arange(len(SUN))},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_energy_becomes_mean_power(tmp_path, monkeypatch, columns, window):
    if window:
        monkeypatch.setattr(spill, "WINDOW_CELLS", window * 4)
    result = read(write(tmp_path, wide(TIMES, columns)))
    assert result.of("power_w").shape[1] == 1
    assert_allclose(np.nan_to_num(watts(result)), WATTS, atol=4)
    assert result.noted("mean power over 15 min")


def test_a_counters_mishaps_are_no_readings(tmp_path):
    counter, noon = 9000 + BEFORE / 1000, 96 + 44
    counter[noon : noon + 4] = 0  # the inverter does not answer
    counter[noon + 96 : noon + 116] = counter[noon + 96]  # the logger freezes, then catches up
    counter[noon + 192 :] -= 4000  # it is replaced
    found = watts(read(write(tmp_path, wide(TIMES, {"Total (kWh)": counter}))))
    assert np.isnan(found[[noon + 1, noon + 100, noon + 115, noon + 191]]).all()
    known = ~np.isnan(found)
    assert known.sum() > len(TIMES) - 30
    assert_allclose(found[known], WATTS[known], atol=4)


def test_a_coarse_counter_is_read_over_longer_intervals(tmp_path):
    times, sun = sunny_days(3, minutes=1)
    result = read(write(tmp_path, wide(times, {"Yield (kWh)": (500 + np.cumsum(5 * sun / 60)).round(1)})))
    assert result.noted("over 30 min")
    assert result.of("power_w")[22:26, 0] == pytest.approx(5000, rel=0.07)


def test_a_change_of_the_loggers_step_is_no_change_of_power(tmp_path):
    rows = wide(TIMES, {"Energy (Wh)": WATTS / 4})
    hourly = [[rows[at][0], WATTS[at - 1 : at + 3].sum() / 4] for at in range(1, 97, 4)]
    found = watts(read(write(tmp_path, [rows[0], *hourly, *rows[97:]])))
    assert found[[48, 144]] == pytest.approx([WATTS[48:52].mean(), WATTS[144]])


@pytest.mark.parametrize(
    ("stamp", "values"),
    [("", DAILY_KWH), (" 23:59", DAILY_KWH), ("", 7000 + np.cumsum(DAILY_KWH) - DAILY_KWH)],
)
def test_daily_values_stand_at_their_noon(tmp_path, stamp, values):
    path = write(tmp_path, wide([day + stamp for day in DAYS], {"Roof (kWh)": values}))
    result = read(path, timezone="Asia/Tokyo")
    assert result.times()[:39] == [f"{day} 03:00:00" for day in DAYS[:39]]
    assert_allclose(result.of("power_w")[:39, 0] * 24, 1000 * DAILY_KWH[:39])


def test_monthly_values_are_refused(tmp_path):
    months = [f"2024-{month:02}-01" for month in range(1, 13)]
    with pytest.raises(BadInput, match="more than a day at a time"):
        read(write(tmp_path, wide(months, {"Yield (kWh)": DAILY_KWH[:12]})))


@pytest.mark.parametrize("columns", [{"Made (Wh)": WATTS / 4}, {"Made": 9e6 + BEFORE}])
def test_energy_named_as_power_is_refused_with_advice_that_works(tmp_path, columns):
    path, (name,) = write(tmp_path, wide(TIMES, columns)), columns
    with pytest.raises(BadInput, match=r"which is energy.*write energy in place of power"):
        read(path, columns={"power": name})
    assert_allclose(np.nan_to_num(watts(read(path, columns={"energy": name}))), WATTS, atol=4)


def test_a_file_of_daily_totals_beside_the_power_is_left_out_with_a_note(tmp_path):
    power = write(tmp_path, wide(TIMES, {"Power (W)": WATTS}))
    result = read(power, write(tmp_path, wide(DAYS, {"Yield (kWh)": DAILY_KWH}), "month.csv"))
    assert watts(result).tolist() == WATTS.tolist()
    assert result.noted("other files give the power", "month.csv")


def changes(name, values):
    rows = zip(TIMES, values, [None, *values], strict=False)
    return [
        [name, value, f"{time[:-1]}{n % 4}"] for n, (time, value, last) in enumerate(rows) if value != last
    ]


@pytest.mark.parametrize("window", [None, 100])
def test_a_value_holds_until_the_next_and_unavailable_is_missing(tmp_path, monkeypatch, window):
    if window:
        monkeypatch.setattr(on_change, "WINDOW_CELLS", window)
    east, west = WATTS.tolist(), (WATTS + (WATTS > 0) * np.arange(len(WATTS)) % 7).tolist()
    east[136:156], west[232:240] = [0.0] * 20, ["unavailable"] * 8
    rows = [["entity", "state", "changed"], *changes("pv1_power", east), *changes("pv2_power", west)]
    result = read(write(tmp_path, [[*row, ""] for row in rows] if window else rows))
    count = len(result.times())
    assert result.times() == TIMES[:count] and count > 360
    west[232:240] = [np.nan] * 8
    assert_allclose(result.of("power_w"), np.column_stack([east, west])[:count])


def test_a_logger_that_sleeps_at_night_is_not_one_that_writes_on_change(tmp_path):
    rows = [row for row in wide(TIMES, {"Power (W)": WATTS}) if row[1] != 0]
    result = read(write(tmp_path, rows))
    assert len(result.times()) == len(rows) - 1
    assert datetime.fromisoformat(result.times()[0]).replace(tzinfo=UTC).hour == 5
