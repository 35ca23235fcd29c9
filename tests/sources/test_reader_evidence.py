"""Columns are strings by what their numbers do, and doubt ends in a question."""

import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stringwatch.schemas.plant import Design, Group, Plant
from stringwatch.schemas.readings import AC_POWER, BATTERY_SOC, POWER_LIMIT
from stringwatch.sources.readers import ReadOptions, UnknownLayout, survey_recordings
from support.kafka import stringwatch
from support.recordings import read, sunny_days, wide, write

RANDOM = np.random.default_rng(0)
TIMES, CLEAR = sunny_days(3, minutes=15)
SUN = CLEAR * RANDOM.uniform(0.4, 1, len(CLEAR))
A, B, C, D = (size * SUN * RANDOM.normal(1, 0.015, len(SUN)) for size in (3000, 2400, 2900, 2700))
LOAD = RANDOM.uniform(200, 900, len(SUN))
MAINS = RANDOM.normal(231, 1.5, len(SUN))
VOLTS = [RANDOM.normal(size, 4, len(SUN)) * (SUN > 0) for size in (400, 330)]
AC = 0.96 * (A + B)


def powers(result):
    return np.column_stack([result.of("power_w", group) for group in result.groups])


def roles(path):
    with survey_recordings([path], Plant(), ReadOptions(), lambda line: None) as survey:
        return {role.column: f"{role.role} {role.unit} {role.reason}" for role in survey.roles()}


DECOYS = {
    "Sieć (W)": (LOAD - AC, "below zero"),
    "Dom (W)": (LOAD, "not dark"),
    "Pobór (W)": ((LOAD - AC).clip(0), "not dark"),
    "Oddanie (W)": ((AC - LOAD).clip(0), "export"),
    "Razem (W)": (A + B, "the sum"),
    "Wyjście (W)": (AC, "AC output"),
    "Połowa (W)": ((A + B) / 2, "fixed share"),
    "Kopia (W)": (A, "a copy"),
    "Wiersz": (np.arange(len(SUN)), "counts up"),
}


@pytest.mark.parametrize("decoy", DECOYS)
def test_each_decoy_is_left_out_for_its_reason(tmp_path, decoy):
    values, reason = DECOYS[decoy]
    path = write(tmp_path, wide(TIMES, {decoy: values, "Dach 1 (W)": A, "Dach 2 (W)": B}))
    assert_allclose(powers(read(path)), np.column_stack([A, B]), atol=1e-3)
    assert reason in roles(path)[decoy]


@pytest.mark.parametrize("utc_noon", [2, 20])
def test_the_day_is_found_far_from_greenwich(tmp_path, utc_noon):
    times, _ = sunny_days(3, minutes=15, start=datetime(2024, 6, 13, (utc_noon - 12) % 24, tzinfo=UTC))
    path = write(tmp_path, wide(times, {"Tomu (W)": (LOAD - A).clip(0), "Reka (W)": A}))
    with pytest.raises(UnknownLayout, match="at different hours") as refusal:
        read(path)
    assert '"Reka (W)"' in refusal.value.advice and "Tomu" not in refusal.value.advice
    assert read(write(tmp_path, wide(times, {"Tomu (W)": LOAD, "Reka (W)": A}))).groups == {
        "plant": ("Reka",)
    }


def test_voltage_and_current_are_paired_by_their_product(tmp_path):
    amperes = [power / np.maximum(1, volts) for power, volts in zip((A, B), VOLTS, strict=True)]
    columns = {"ka": amperes[1], "lo": VOLTS[0], "mi": A, "nu": VOLTS[1], "ze": B, "ro": amperes[0]}
    (block,) = read(write(tmp_path, wide(TIMES, columns | {"su": MAINS, "ta": AC / MAINS}))).blocks
    assert block.strings == ("mi", "ze")
    assert_allclose(block.voltage_v * block.current_a, np.column_stack([A, B]), atol=0.5)


@pytest.mark.parametrize("names", [("U1 (V)", "I1 (A)"), ("Napięcie (V)", "Prąd (A)")])
def test_a_voltage_that_is_held_at_night_is_still_the_arrays(tmp_path, names):
    (block,) = read(write(tmp_path, wide(TIMES, dict(zip(names, (600, A / 600), strict=True))))).blocks
    assert_allclose((block.voltage_v * block.current_a)[:, 0], A, atol=0.5)


def test_strings_are_judged_before_trackers_and_get_their_voltage(tmp_path):
    currents = [power / np.maximum(1, VOLTS[at // 2]) for at, power in enumerate((A, B, C, D))]
    columns = {f"String {n} current (A)": each for n, each in enumerate(currents, 1)}
    for n in (1, 2):
        columns |= {f"MPPT{n} (V)": VOLTS[n - 1], f"MPPT{n} (A)": sum(currents[2 * n - 2 : 2 * n])}
    (block,) = read(write(tmp_path, wide(TIMES, columns))).blocks
    assert_allclose(block.voltage_v * block.current_a, np.column_stack([A, B, C, D]), atol=0.5)


def test_a_dead_or_stuck_string_is_known_by_its_siblings(tmp_path):
    columns = {"Dach 1 (W)": A, "Dach 2 (W)": 0, "Dach 3 (W)": 1234}
    result = read(write(tmp_path, wide(TIMES, columns)))
    assert sum(result.groups.values(), ()) == ("Dach 1", "Dach 2", "Dach 3")


@pytest.mark.parametrize("other", [LOAD, A + B, AC, 7000], ids=["load", "total", "output", "limit"])
def test_a_number_that_is_only_a_place_in_the_table_vouches_for_nothing(tmp_path, other):
    path = write(tmp_path, wide(TIMES, {"c1 (W)": A, "c2 (W)": other, "c3 (W)": B}))
    assert_allclose(powers(read(path)), np.column_stack([A, B]), atol=1e-3)


def test_a_sensor_among_numbered_channels_is_still_joined(tmp_path):
    (block,) = read(write(tmp_path, wide(TIMES, {"ch1 (W)": A, "ch2 (W/m2)": 1000 * SUN}))).blocks
    assert_allclose(block.irradiance_wm2, 1000 * SUN, atol=1e-3)


def test_a_day_on_which_a_string_is_dead_is_read_like_the_other_days(tmp_path):
    header, *rows = wide(TIMES, {"Barn (W)": A * (np.arange(len(A)) >= 96), "Shed (W)": B, "Haus (W)": LOAD})
    paths = [write(tmp_path, [header, *rows[96 * n : 96 * n + 96]], f"{n}.csv") for n in range(3)]
    assert read(*paths).of("power_w")[48].tolist() == [0, pytest.approx(B[48], abs=0.01)]


def test_a_meter_among_the_devices_of_a_long_table_is_no_string(tmp_path):
    devices = {"Roof": A, "Barn": B, "Haus": LOAD, "Netz": LOAD - AC}
    rows = [[time, name, round(own[at])] for name, own in devices.items() for at, time in enumerate(TIMES)]
    result = read(write(tmp_path, [["time", "device", "power_w"], *rows]))
    assert result.groups == {"plant": ("Barn", "Roof")}
    assert result.noted("busy at night", ": 2 ")


def test_devices_may_be_numbered_under_any_header(tmp_path):
    rows = [[time, n, round(own[at])] for at, time in enumerate(TIMES) for n, own in enumerate((A, B), 1)]
    assert read(write(tmp_path, [["Czas", "Falownik", "Moc (W)"], *rows])).groups == {"plant": ("1", "2")}


def test_witnesses_come_along(tmp_path):
    charge = 50 + np.cumsum(np.where(SUN > 0, SUN / SUN.sum(), -1 / (SUN == 0).sum())) * 100
    columns = {"PV1 (W)": A, "PV2 (W)": B, "Pac (W)": AC, "Akku (%)": charge, "Power limit (kW)": 6}
    (block,) = read(write(tmp_path, wide(TIMES, columns | {"Feuchte (%)": 90 - 50 * CLEAR}))).blocks
    found = [block.extra[name][48] for name in (AC_POWER, BATTERY_SOC, POWER_LIMIT)]
    assert found == pytest.approx([AC[48], charge[48], 6000], abs=0.01)


def test_an_output_that_other_strings_feed_too_is_no_witness(tmp_path):
    columns = {"PV1 (W)": A, "PV2 (W)": B, "Pac (W)": AC + C, "Export limit (W)": 0}
    assert read(write(tmp_path, wide(TIMES, columns))).blocks[0].extra == {}
    columns = {f"Inv{n // 3}_Str{n} (W)": each for n, each in enumerate((A, B, C, D, A + 1, B + 1))}
    result = read(write(tmp_path, wide(TIMES, columns | {"Pac (W)": 0.96 * sum(columns.values())})))
    assert [block.extra for block in result.blocks] == [{}, {}]


UNSURE = {
    "output or second string": {'Ro"ka (W)': A, "Be\\no (W)": 0.96 * A * RANDOM.normal(1, 0.004, len(A))},
    "amperes beside watts": {"Roka": A, "Beno": B / 300},
    "a header that says otherwise": {"Meter (W)": A},
}


@pytest.mark.parametrize("case", UNSURE)
def test_a_question_comes_with_a_block_that_settles_it(tmp_path, case):
    path = write(tmp_path, wide(TIMES, UNSURE[case]), delimiter="\t")
    with pytest.raises(UnknownLayout, match="not certain which columns") as refusal:
        read(path)
    assert all(repr(name) in str(refusal.value) for name in UNSURE[case])
    result = read(path, columns=tomllib.loads(refusal.value.advice)["columns"])
    assert_allclose(result.of("power_w")[:, 0], A, atol=1e-3)


def test_strings_that_the_plant_file_lists_are_not_asked_about(tmp_path):
    path = write(tmp_path, wide(TIMES, {"Roka": A, "Beno": 0.96 * A * RANDOM.normal(1, 0.004, len(A))}))
    with pytest.raises(UnknownLayout):
        read(path)
    plant = Plant({"roof": Group(strings=dict.fromkeys(("Roka", "Beno"), Design()))})
    assert read(path, plant=plant).groups == {"roof": ("Beno", "Roka")}


def test_the_block_works_as_the_command_prints_it(tmp_path):
    path = write(tmp_path, wide(TIMES, UNSURE["amperes beside watts"]))
    refused = stringwatch("analyze", path, check=False)
    assert (refused.returncode, refused.stdout) == (2, "")
    (tmp_path / "plant.toml").write_text(refused.stderr.partition("--plant plant.toml:")[2])
    assert "1 string in" in stringwatch("analyze", path, "--plant", tmp_path / "plant.toml").stderr
