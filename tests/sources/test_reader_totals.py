"""Totals and times that are told by their content, wherever they stand and whatever they are called."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from support.recordings import read, sunny_days, wide, write

TIMES, SUN = sunny_days()
A, B, C, D = 3000 * SUN * np.random.default_rng(0).normal(1, 0.01, (4, len(SUN)))
BESIDE = {"Roof 1": A + B, "x1": A, "x2": B, "Roof 2": C + D, "x3": C, "x4": D}


@pytest.mark.parametrize(
    "columns",
    [
        BESIDE,
        dict(reversed(BESIDE.items())),
        BESIDE | {"Farm": A + B + C + D},
        {"Barn": A + B, "x1": A, "x2": B, "Shed": C + D, "x3": C, "x4": D},
        {"x1": A, "x2": B, "y1": C, "y2": D, "Barn": A + B, "Shed": C + D},
    ],
)
def test_sums_of_some_strings_are_left_out_with_a_note(tmp_path, columns):
    result = read(write(tmp_path, wide(TIMES, columns)))
    assert [len(strings) for strings in result.groups.values()] == [4]
    assert result.of("power_w").sum() == pytest.approx((A + B + C + D).sum())
    assert result.noted("the sum of others")


def test_a_string_twice_as_long_as_its_neighbours_is_no_total(tmp_path):
    result = read(write(tmp_path, wide(TIMES, {"Barn": 2 * C, "x1": A, "x2": B, "Shed": D})))
    assert [len(strings) for strings in result.groups.values()] == [4]


def test_sunny_explorer_columns_may_come_in_any_order(tmp_path):
    rows = [
        ["Version CSV1|Tool SE"],
        ["", "SN: 2100000077", "SN: 2100000077"],
        ["", "SB 4000", "SB 4000"],
        ["", "2100000077", "2100000077"],
        ["", "Total yield", "Power"],
        ["", "Counter", "Analog"],
        ["yyyy-MM-dd HH:mm:ss", "kWh", "kW"],
        *wide(TIMES, {"energy": 100 + np.cumsum(1.5 * SUN), "power": 3 * SUN})[1:],
    ]
    usual = read(write(tmp_path, rows, delimiter=";"))
    turned = read(write(tmp_path, [row[::-1] for row in rows], delimiter=";"))
    assert turned.groups == usual.groups == {"plant": ("2100000077",)}
    assert_array_equal(turned.of("power_w"), usual.of("power_w"))
