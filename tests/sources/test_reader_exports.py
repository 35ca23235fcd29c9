"""Exports in the layouts of eighteen loggers and portals, with no option and no plant file."""

import tomllib
from datetime import UTC, datetime, timedelta

import pytest

from stringwatch.schemas.plant import Plant
from stringwatch.sources.readers import UnknownLayout
from stringwatch.stages.pipeline import Pipeline
from support.needs import dataset
from support.recordings import read

# Strings with a column, the one that is out, the kWh lost, and the minutes between rows.
EXPORTS = {
    "danfoss_details.txt": (12, "000003A000/s2", 15.5, 15),
    "sma_webui.csv": (2, "plant/s1", 11.9, 10),
    "growatt_history.csv": (8, "INV0000001/s3", 32.1, 10),
    "sungrow_days": (1, "plant/array", 19.1, 5),
    "influx_annotated.csv": (2, "plant/pv2", 14.4, 10),
    "headerless_log.txt": (1, "plant/column 22", 3.8, 5),
    "sbfspot_short_rows.csv": (3, "plant/SN: 1000000002/s1", 8.9, 15),
    "kostal_log.dat": (3, "plant/DC2", 14.4, 15),
    "enphase_energy.csv": (1, "plant/Produced", 19.0, 15),
    "grafana_counter.csv": (1, "plant/first", 31.1, 60),
    "home_assistant_history.csv": (2, "plant/sensor.inverter_pv2", 14.3, 5),
    "solarlog_days": (3, "plant/Inverter 2 string 2", 7.0, 5),
    "dead_inverter.csv": (12, "INV3/PV2", 15.5, 15),
    "whole_kw.csv": (8, "TR#2/TR#2.3", 40, 1),  # its share before and after, times its peers' energy
    "solarman_morning_shade.csv": (2, "Inverter/PV2", 6.8, 15),
    "tracker_ghi.csv": (1, "plant/array", 44, 10),
    "battery_full.csv": (2, "plant/PV2", 1.0, 5),
    "solaredge_optimisers.csv": (6, "plant/1.1.3", 1.11, 12),
}
DEAD_INVERTERS = {"danfoss_details.txt": "000001A000", "dead_inverter.csv": "INV1"}


def read_export(name):
    path = dataset(f"exports/{name}")
    if name != "headerless_log.txt":
        return read(path)
    with pytest.raises(UnknownLayout, match="'column 22': it may be the power") as refusal:
        read(path)
    return read(path, columns=tomllib.loads(refusal.value.advice)["columns"])


@pytest.mark.parametrize("name", EXPORTS)
def test_the_outage_and_nothing_else(name):
    strings, where, lost_kwh, minutes = EXPORTS[name]
    result = read_export(name)
    assert sum(map(len, result.groups.values())) == strings
    pipeline = Pipeline(Plant(), methods=["peers", "expected"])
    for block in result.blocks:
        pipeline.feed(block)
    incidents = pipeline.incidents()
    if name in DEAD_INVERTERS:
        dead = incidents.pop(0)
        assert (dead.group, len(dead.strings), dead.kind) == (DEAD_INVERTERS[name], 3, "outage")
        assert dead.state == "open" and dead.started_at < datetime(2025, 6, 16, 9, tzinfo=UTC)
    (outage,) = incidents
    assert (f"{outage.group}/{'+'.join(outage.strings)}", outage.kind) == (where, "outage")
    hours = (7, 11) if name == "battery_full.csv" else (10, 15)
    for moment, hour in zip((outage.started_at, outage.ended_at), hours, strict=True):
        assert abs(moment - datetime(2025, 6, 18, hour, tzinfo=UTC)) <= timedelta(minutes=minutes)
    assert outage.energy_lost_wh == pytest.approx(1000 * lost_kwh, rel=0.2)
