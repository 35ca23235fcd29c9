"""Public recordings, read as they come, through quality, `peers`, `expected` and the incident stage."""

from datetime import UTC, datetime

import numpy as np
import pytest

from stringwatch.schemas.plant import Plant
from stringwatch.schemas.plant_file import load_plant
from stringwatch.schemas.times import MINUTE, to_ns
from stringwatch.sources.readers import read_recordings
from support.fleets import run, span
from support.needs import ROOT, dataset

WEAK = {"bvBOhCH3iADSZry", "1BY6WEcLGh8j5v7"}
# Zero for three readings or more while the plant's median is over 200 kW: day of June 2020, from, to.
OUTAGES = [
    ("bvBOhCH3iADSZry", 7, "12:15", "13:30"),
    ("1BY6WEcLGh8j5v7", 7, "12:30", "13:30"),
    ("wCURE6d3bPkepu2", 7, "12:30", "13:30"),
    ("z9Y9gH1T5YWrNuG", 7, "12:30", "13:45"),
    ("McdE0feGgRqW7Ca", 7, "13:00", "13:30"),
    ("sjndEbLyjtCKgGv", 7, "13:00", "13:30"),
    ("1BY6WEcLGh8j5v7", 14, "11:15", "14:00"),
    ("bvBOhCH3iADSZry", 14, "11:15", "14:00"),
]


def read(*names, plant=None):
    return list(read_recordings([dataset(name) for name in names], plant or Plant(), note=lambda _: None))


def ns(text):
    return to_ns(datetime.fromisoformat(text).replace(tzinfo=UTC))


def test_india_outages_with_their_energy_and_both_weak_inverters():
    blocks = read("india/Plant_1_Generation_Data.csv", "india/Plant_1_Weather_Sensor_Data.csv")
    incidents = run(*blocks).incidents()
    outages = {
        (*incident.strings, span(each)[0]): each
        for incident in incidents
        if incident.kind == "outage"
        for each in incident.occurrences or [incident]
    }
    for name, day, *hours in OUTAGES:
        start, end = (ns(f"2020-06-{day:02} {hour}") for hour in hours)
        power = np.vstack([b.power_w[(b.time_ns >= start) & (b.time_ns <= end)] for b in blocks])
        assert outages[name, start].energy_lost_wh == pytest.approx(
            np.nanmedian(power, 1).sum() / 4, rel=0.15
        )
    assert {each.strings[0] for each in incidents if each.kind == "weak_string"} == WEAK
    assert sum(each.kind == "power_loss" for each in incidents) >= 4
    assert len(incidents) - len(OUTAGES) - len(WEAK) <= 15


@pytest.mark.parametrize("plant_file", [None, "examples/enerpos.toml"])
def test_enerpos_has_nothing_but_its_weak_input(plant_file):
    plant = plant_file and load_plant(ROOT / plant_file)
    (incident,) = run(*read("enerpos/PV_ENERPOS_01-15-10-2022.txt", plant=plant), plant=plant).incidents()
    assert (incident.kind, incident.strings) == ("weak_string", ["OInv2_DC_MPPT2"])


# January begins under snow, so that what is learnt as normal is not.
@pytest.mark.parametrize(
    ("month", "kinds"), [("2023_04", {"outage"}), ("2024_01", {"snow", "power_loss", "weak_string"})]
)
def test_huawei_has_no_fault_on_an_unused_input_or_at_night(month, kinds):
    pipeline = run(*read(f"huawei/Inverter_{month}.xlsx"))
    assert {each.kind for each in pipeline.incidents()} == kinds
    for incident in pipeline.incidents():
        assert set(incident.strings) <= {"PV1", "PV2", "PV3", "PV4"}
        assert 8 <= incident.started_at.hour <= 16
    for counts in pipeline.quality().values():
        assert sum(each == {"unused_input": 1} for each in counts.values()) == 24


@pytest.mark.parametrize(
    ("names", "unused"),
    [
        (["sandia/Baseline6kW_2015_11_11.dat", "sandia/MET_2015_11_11.dat"], 2),
        (["sma/sunny-explorer-20220530.csv"], 0),
    ],
)
def test_sandia_and_sma_are_quiet(names, unused):
    pipeline = run(*read(*names))
    assert not pipeline.incidents()
    assert sum("unused_input" in each for g in pipeline.quality().values() for each in g.values()) == unused


def test_nrel_stale_runs_are_stuck_sensors():
    incidents = run(*read("nrel/ac_power_inv_2173_stale_data.csv")).incidents()
    starts = [span(each)[0] for each in incidents if each.kind == "stuck_sensor"]
    labelled = [ns(f"2011-01-{when}") for when in ("03 09:15", "06 11:00", "14 09:00")]
    assert starts == pytest.approx(labelled, abs=15 * MINUTE, rel=0)
    # The file ends in four days of nothing at all. No fault comes before those.
    assert all(span(each)[0] > ns("2011-01-26") for each in incidents if each.category == "fault")


@pytest.mark.parametrize("name", ["snow_data.csv", "serf_west_15min.csv"])
def test_nrel_snow_is_snow(name):
    assert [each.kind for each in run(*read(f"nrel/{name}")).incidents()] == ["snow"]
