"""Rows with fewer cells than the header are placed, skipped or refused, and never read shifted."""

import pytest

from stringwatch.schemas import BadInput
from support.recordings import write
from support.tables import table, tables

HEADER = ["time", "U (V)", "I (A)", "P (W)", "Hz", "state"]


def full(count=8):
    return [[f"2024-06-13 13:0{n}", f"30{n}", f"2.{n}", f"6{n}0", "50.0", "ok"] for n in range(count)]


@pytest.mark.parametrize("short", [[3], [0, 1, 2, 3, 4, 5], range(8)])
@pytest.mark.parametrize("width", [2, 3, 5])
def test_only_the_last_cells_are_missing(tmp_path, short, width):
    rows = [row[:width] if at in short else row for at, row in enumerate(full())]
    opened = table(write(tmp_path, [HEADER, *rows, full(9)[-1]]))
    assert opened.rows[:-1] == [row + [""] * (6 - len(row)) for row in rows]
    assert opened.noted("last cells", f": {len(short)} ", f"line {short[0] + 2}")


@pytest.mark.parametrize("lacking", [0, 1, 2, 3, 4])
def test_a_gap_in_the_middle_is_refused_and_both_remedies_work(tmp_path, lacking):
    rows = full()
    lacks = [[cell for at, cell in enumerate(row) if at != lacking] for row in (HEADER, rows[3])]
    if lacking:
        with pytest.raises(BadInput, match=r"line 5 is short: 5 cells under a header of 6"):
            table(write(tmp_path, [HEADER, *rows[:3], lacks[1], *rows[4:]]))
    rows[3][lacking] = ""
    assert table(write(tmp_path, [HEADER, *rows])).rows == rows
    write(tmp_path, [HEADER, *rows[:3], *rows[4:]])
    write(tmp_path, lacks, "short.csv")
    assert [len(opened.rows) for opened in tables(tmp_path)] == [7, 1]


def test_strings_of_like_size_are_told_by_the_rows_around(tmp_path):
    rows = [[f"2024-06-13 13:0{n}", 1000 + n, 1500 + n, 2200 + n] for n in range(6)]
    del rows[2][2]
    with pytest.raises(BadInput, match="line 4 is short"):
        table(write(tmp_path, [["time", "a", "b", "c"], *rows]))


def test_without_a_full_row_words_under_a_unit_show_the_shift(tmp_path):
    assert len(table(write(tmp_path, [HEADER, *(row[:5] for row in full())])).rows) == 8
    with pytest.raises(BadInput, match="line 2 is short"):
        table(write(tmp_path, [HEADER, *([*row[:3], "ok"] for row in full())]))


def test_a_device_with_fewer_inputs_is_placed(tmp_path):
    header = ["time", "device", "Pdc1", "Pdc2", "Udc1", "Udc2", "Hz", "state"]
    rows = []
    for time, *_ in full():
        rows += [[time, "a", 2000, 2100, 300, 310, 50, "ok"], [time, "b", 1500, 280, 50, "ok"]]
    opened = table(write(tmp_path, [header, *rows]))
    assert opened.rows[1][1:] == ["b", "1500", "", "280", "", "50", "ok"]
    assert opened.columns["Udc1"].head[:2] == ["300", "280"]
    assert opened.noted("lacking 'Pdc2', 'Udc2'", ": 8 ", "line 3")


@pytest.mark.parametrize(
    ("line", "at"),
    [
        ("Total,2400\n", 8),
        ("# restarted\n", 4),
        ("2024-06-13 13:03,Grid fault\n", 4),
        ("2024-06-13 13:03,Error,503\n", 4),
        ("2024-06-13 13:09,309,2.9,6", 8),
    ],
)
def test_footers_events_and_a_cut_off_end_are_counted(tmp_path, line, at):
    lines = [",".join(row) + "\n" for row in (HEADER, *full())]
    lines.insert(at + 1, line)
    opened = table(write(tmp_path, "".join(lines)))
    assert opened.rows == full()
    assert opened.noted("no readings", ": 1 ", f"line {at + 2}")
