"""Solar-Log's day files, whose values have no names."""

import shutil

import numpy as np
import pytest

from stringwatch.schemas import BadInput
from support.recordings import sunny_days, write
from support.tables import table, tables

TIMES, SUN = sunny_days()
VALUES = {
    "AC power (W)": 1900 * SUN,
    "string 1 power (W)": 900 * SUN,
    "string 2 power (W)": 1100 * SUN,
    "daily energy (Wh)": np.cumsum(950 * SUN),
    "string 1 voltage (V)": 340 * (SUN > 0),
    "string 2 voltage (V)": 350 * (SUN > 0),
    "internal temperature (°C)": 20 + 30 * SUN,
}
NAMES = list(VALUES)


def day(folder, *blocks, number=13, share=1):
    lines = []
    for row, time in enumerate(TIMES):
        cells = (";".join(f"{share * VALUES[NAMES[at]][row]:.0f}" for at in block) for block in blocks)
        lines.append(f'm[mi++]="{number}.06.24 {time[11:]}|{"|".join(cells)}"\r\n')
    return write(folder, "".join(lines[::-1]), f"min2406{number}.js")


@pytest.mark.parametrize(
    "block",
    [range(7), range(6), (0, 1, 2, 3), (0, 1, 2, 3, 6), (0, 1, 3, 4), (0, 1, 3, 4, 6), (0, 1, 3), (0, 3)],
)
def test_a_block_is_named_by_its_numbers(tmp_path, block):
    opened = table(day(tmp_path, (0, 3), block))
    assert list(opened.columns)[3:] == [f"Inverter 2 {NAMES[at]}" for at in block]
    assert opened.rows[23][:2] == ["13.06.24 12:00:00", "1900"]


def test_what_is_not_certain_is_left_out_with_a_note(tmp_path):
    opened = table(day(tmp_path, (0, 1, 3, 6), (1, 6, 6, 6)))
    assert list(opened.columns)[1:] == [f"Inverter 1 {NAMES[at]}" for at in (0, 1, 3)]
    assert opened.noted("not read", ": 5 ", "value 4 of device 1")
    with pytest.raises(BadInput, match="whole days with some sun"):
        table(day(tmp_path, (0, 1, 2, 4)))


@pytest.mark.parametrize("zipped", [False, True])
def test_a_dark_day_follows_the_others_and_other_scripts_are_skipped(tmp_path, zipped):
    (folder := tmp_path / "log").mkdir()
    day(folder, (0, 1, 2, 3), number=12, share=0)
    day(folder, (0, 1, 2, 3))
    write(folder, "", "min240614.js")
    write(folder, "var AnlagenKWP=2000\n", "base_vars.js")
    write(folder, 'da[dx++]="13.06.24|9000;1900"\n', "days_hist.js")
    dark, sunny = tables(shutil.make_archive(str(folder), "zip", folder) if zipped else folder)
    assert list(dark.columns) == list(sunny.columns)
    assert sunny.noted("skipped", ": 3 ", "base_vars.js")
    with pytest.raises(BadInput, match=r"give Solar-Log's minYYMMDD\.js"):
        table(folder / "days_hist.js")


def test_a_row_that_was_cut_off_is_counted(tmp_path):
    path = day(tmp_path, range(6))
    path.write_text('m[mi++]="14.06.24 00:00:00|0;0;3' + path.read_text())
    opened = table(path)
    assert len(opened.rows) == len(TIMES)
    assert opened.noted("cut off", ": 1 ", "line 1")
