"""Large files: the same readings however they are cut, in blocks of bounded size."""

import tempfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stringwatch.schemas.limits import MAX_GROUP_STRINGS
from stringwatch.schemas.plant import Design, Group, Plant
from stringwatch.sources.readers import assemble, read_recordings, spill
from stringwatch.sources.readers.formats import text
from support.recordings import read, sunny_days, wide, write


@pytest.mark.parametrize("order", ["by time", "by string", "shuffled"])
def test_small_chunks_and_windows_give_the_same_readings(tmp_path, monkeypatch, order):
    monkeypatch.setattr(text, "BLOCK_CHARS", 5_000)
    monkeypatch.setattr(spill, "WINDOW_CELLS", 1_500)
    times, sun = sunny_days(4, minutes=10)
    power = (np.outer(sun, np.arange(1, 6)) * 1000).round(2)
    rows = [[time, f"s{n}", power[row, n]] for row, time in enumerate(times) for n in range(5)]
    if order == "by string":
        rows.sort(key=lambda row: row[1])
    elif order == "shuffled":
        np.random.default_rng(0).shuffle(rows)
    weather = write(tmp_path, wide(times[::3], {"POA (W/m2)": np.arange(0, len(times), 3)}), "weather.csv")
    result = read(write(tmp_path, [["time", "string", "power_w"], *rows]), weather)
    assert len(result.blocks) >= 3
    assert result.times() == times
    assert result.of("power_w").tolist() == power.tolist()
    assert_allclose(result.of("irradiance_wm2")[:-2], np.arange(len(times) - 2))


def test_late_rows_settle_dates_and_decimals_and_are_placed_by_line(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARS", 500)
    rows = [[f"03/04/2022 {n // 60}:{n % 60:02}", "1.000"] for n in range(400)]
    rows += [["13/04/2022 00:00", "12,5"], ["13/04/2022 00:01", "oops"]]
    result = read(write(tmp_path, [["time", "power_w"], *rows], delimiter=";"))
    assert result.times()[0] == "2022-04-03 00:00:00"
    assert result.of("power_w")[[0, -2], 0].tolist() == [1000, 12.5]
    assert result.noted("line 403", "oops")


def test_big_groups_and_blocks_are_split(tmp_path):
    count = MAX_GROUP_STRINGS + 2
    times, _ = sunny_days(minutes=6)
    values = ",".join(map(repr, np.random.default_rng(0).uniform(100, 200, count).tolist()))
    header = ",".join(f"s{n}_w" for n in range(count))
    result = read(write(tmp_path, f"time,{header}\n" + "".join(f"{time},{values}\n" for time in times)))
    assert [len(strings) for strings in result.groups.values()] == [count // 2] * 2
    assert all(result.times(group) == times for group in result.groups)
    assert len(result.blocks[0].encode()) < 3e6 < sum(block.power_w.size for block in result.blocks) * 18


def test_blocks_come_in_order_of_their_first_time_across_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(assemble, "BLOCK_CELLS", 500)
    times, sun = sunny_days()
    path = write(tmp_path, wide(times, {f"{name} (W)": 1000 * sun for name in ("a1", "a2", "b1")}))
    wiring = {"a": ("a1", "a2"), "b": ("b1",)}
    plant = Plant({name: Group(strings=dict.fromkeys(own, Design())) for name, own in wiring.items()})
    blocks = list(read_recordings([path], plant))
    assert [block.group for block in blocks[:4]] == ["a", "b", "a", "b"]
    assert (np.diff([block.time_ns[0] for block in blocks]) >= 0).all()


def test_the_spill_is_removed_when_reading_stops_early(tmp_path, monkeypatch):
    times, sun = sunny_days()
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    blocks = read_recordings([write(tmp_path, wide(times, {"P1 (W)": sun}))], Plant())
    next(blocks)
    assert list(scratch.iterdir())
    blocks.close()
    assert not list(scratch.iterdir())
