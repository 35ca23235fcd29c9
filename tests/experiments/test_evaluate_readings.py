from collections import Counter
from dataclasses import replace
from datetime import date
from functools import partial

import msgspec
import numpy as np
import pytest

from stringwatch.experiments.evaluate_readings import evaluate_readings, forks, rivals, scores
from stringwatch.experiments.evaluate_readings.records import Period, Record, records
from stringwatch.experiments.evaluate_readings.starts import Start, draw
from stringwatch.experiments.evaluate_readings.trials import resolution, trials_at
from stringwatch.schemas import BadInput
from stringwatch.schemas.incidents import Occurrence
from stringwatch.schemas.plant import Design, Plant
from stringwatch.schemas.plant_file import load_plant
from stringwatch.schemas.times import HOUR, LATEST_NS, to_datetime
from stringwatch.sources.readers import read_recordings
from stringwatch.sources.simulator import generated_fleet
from support.fleets import START, at, cut, declared, during, fleet, run, with_meters
from support.needs import ROOT, dataset

ALWAYS = Period(0, LATEST_NS)


@pytest.fixture
def without_pecos(monkeypatch):
    for module in (rivals, scores):
        monkeypatch.setattr(module, "find_spec", lambda _: None)


def column(exhibit, name, method=None, group="all"):
    rows = [dict(zip(exhibit.columns, row, strict=True)) for row in exhibit.rows]
    return [row[name] for row in rows if method in (None, row["method"]) and row["group"] == group]


def start_at(block, time_ns):
    (record,) = records(Plant(), [block])
    return Start(record, 0, int(record.time_ns.searchsorted(time_ns)))


def test_losses_injected_into_enerpos_are_found_in_time(without_pecos):
    plant = load_plant(ROOT / "examples" / "enerpos.toml")
    blocks = read_recordings([dataset("enerpos/PV_ENERPOS_01-15-10-2022.txt")], plant, note=lambda _: None)
    recall, _ = evaluate_readings(plant, blocks, faults=8)
    outages, large, small, *_ = map(float, column(recall, "in time %", "stringwatch"))
    assert (outages, large, small >= 75) == (100, 100, True)


def test_a_simulated_month_is_quiet_and_the_missing_rival_is_named(without_pecos):
    _, alarms = evaluate_readings(generated_fleet(12, 6), faults=1)
    assert alarms.rows[0][:3] == ["stringwatch", "0", "0.00"]
    assert ".[compare]" in column(alarms, "note", "Pecos")[0]


def test_every_method_finds_injected_losses_and_counts_a_fault_already_there():
    pytest.importorskip("pecos")
    block = fleet(days=8)
    block.power_w[during(block, at(7, 9), at(7, 15)), 0] = 0
    recall, alarms = evaluate_readings(Plant(), [block], faults=2)
    assert column(recall, "in 3 days %")[:16] == ["100"] * 16  # all but the 5% losses
    assert column(alarms, "alarms") == ["1"] * 4
    assert column(alarms, "a string-year") == ["11.41"] * 4  # 1 in 4 strings x 8 days


def test_a_rival_that_needs_irradiance_is_not_scored_without_it(without_pecos):
    recall, _ = evaluate_readings(Plant(), [fleet(sensor=False)], faults=1)
    assert recall.rows[1][1:4] == ["daily performance ratio", "0", "-"]


def test_alarms_count_within_the_period_and_for_each_group(without_pecos):
    faulty, sound = fleet(days=12), replace(fleet(days=12, seed=1), group="h")
    for day, string in ((3, 0), (6, 1), (10, 2)):
        faulty.power_w[during(faulty, at(day, 9), at(day, 15)), string] = 0
    blocks = [each for pair in zip(cut(faulty, 400), cut(sound, 400), strict=True) for each in pair]
    recall, alarms = evaluate_readings(
        Plant(), blocks, faults=2, since=date(2023, 6, 6), until=date(2023, 6, 10)
    )
    groups = "all", "g", "h"
    assert [column(alarms, "alarms", "stringwatch", each) for each in groups] == [["1"], ["1"], ["0"]]
    assert column(alarms, "string-years", "stringwatch") == ["0.09"]  # 8 strings x 4 days
    assert [column(recall, "faults", "stringwatch", each)[0] for each in groups] == ["2", "1", "1"]


@pytest.mark.parametrize(
    ("days", "period", "words"),
    [
        (3, {}, "six days"),
        (6, {"since": date(2024, 1, 1)}, "--since"),
        (6, {"until": date(2020, 1, 1)}, "--until"),
        (6, {"since": date(2023, 6, 4), "until": date(2023, 6, 4)}, "must be later"),
        (6, {"until": date(9999, 1, 1)}, "1970 to 2199"),
    ],
)
def test_too_little_to_score_is_refused(days, period, words):
    with pytest.raises(BadInput, match=words):
        evaluate_readings(Plant(), [fleet(days=days)], **period)


def test_starts_are_even_over_months_and_strings_and_keep_clear_of_gaps():
    time_ns = START + np.arange(730 * 24) * HOUR
    day, hour = divmod(np.arange(len(time_ns)), 24)
    bright = (hour >= 10) & (hour < np.where(day % 365 < 180, 20, 11))  # ten times as many in one half-year
    output = np.outer(bright, [900.0, 900, 900, 0])
    output[(day >= 100) & (day < 130)] = 0  # a logger's gap, filled in
    flags, unknown = np.where(output > 0, 0, 2), np.full(len(time_ns), np.nan)
    record = Record("g", tuple("abcd"), time_ns, output, flags, {}, unknown, unknown)
    starts = draw([record], ALWAYS, 240, np.random.default_rng(0))
    assert set(Counter(to_datetime(each.time_ns).month for each in starts).values()) == {20}
    assert Counter(each.string for each in starts) == {"a": 80, "b": 80, "c": 80}
    assert all(bright[each.row] and day[each.row] >= 14 and not 89 <= day[each.row] < 130 for each in starts)


@pytest.mark.parametrize("step", [0.01, 0.1, 1, 12])
def test_a_meter_s_resolution_is_told_from_its_readings(step):
    values = np.random.default_rng(0).uniform(0, 3000, 500)
    assert resolution((np.round(values / step) * step).astype(np.float32).astype(float)) == step
    assert resolution(values) == 0


def test_a_loss_is_rounded_like_the_recording_and_spares_markers_and_the_past():
    block = fleet()
    block.power_w[:] = block.power_w.round()
    start = start_at(block, at(3, 12))
    block.power_w[start.row : start.row + 3, 0] = 1001, -9999, 1007
    block.time_ns[start.row] -= 10**9  # the logger's own clock
    trial = trials_at(start, Plant())[2]
    lowered = trial.lowered(block).power_w
    assert (trial.fault, lowered[start.row : start.row + 3, 0].tolist()) == ("10% loss", [901, -9999, 906])
    assert (lowered[: start.row] == block.power_w[: start.row]).all()
    assert (lowered[:, 1:] == block.power_w[:, 1:]).all()


@pytest.mark.parametrize(
    ("plant", "estimate", "voltage_v"), [(Plant(), 10, 386.67), (declared(Design(modules=8)), None, 383.33)]
)
def test_a_bypass_diode_takes_a_third_of_a_module_s_voltage(plant, estimate, voltage_v):
    block = replace(with_meters(fleet()), power_w=None)
    start = start_at(block, at(3, 12))
    trial = trials_at(start, plant)[-1]
    lowered = trial.lowered(block)
    assert (trial.estimated_modules, lowered.voltage_v[start.row, 0].round(2)) == (estimate, voltage_v)
    assert (lowered.current_a == block.current_a).all()
    assert trial.output() == pytest.approx((lowered.voltage_v * lowered.current_a)[start.rows, 0])


def test_a_fork_finds_what_a_whole_run_would_and_leaves_the_untouched_run_alone():
    block = fleet(days=8)
    start = start_at(block, at(4, 11))
    trials = trials_at(start, Plant())[:2]
    outcome = forks.run(Plant(), cut(block, 150), [start.record], trials)
    whole = [run(trial.lowered(block)).incidents()[0].detected_at for trial in trials]
    assert [to_datetime(outcome.found_ns[trial]) for trial in trials] == whole
    assert outcome.alarms == []


def test_each_row_of_a_trial_is_judged_beside_its_neighbours(monkeypatch):
    block, seen = fleet(days=5, minutes=60), []
    start = start_at(block, at(3, 11))
    watched = partial(forks.Pipeline, observer=lambda clean, _: seen.append(clean))
    monkeypatch.setattr(forks, "Pipeline", watched)
    unseen = replace(trials_at(start, Plant())[0], kept={"power_w": 0.999})
    outcome = forks.run(Plant(), [block, replace(block, group="h")], [start.record], [unseen])
    assert outcome.found_ns == {unseen: None}
    assert all(np.isfinite(list(each.extra.values())).all() and each.extra for each in seen)
    lowered_w = unseen.lowered(block).power_w[-7, 0]  # the last in daylight
    assert sum(lowered_w in each.power_w for each in seen) == 1


@pytest.mark.parametrize(("began_h", "already_open"), [(9, True), (11, False)])
def test_an_alarm_that_the_untouched_run_has_too_is_no_find(began_h, already_open):
    block = fleet(days=8)
    block.power_w[during(block, at(4, began_h)), 0] = 0
    start = start_at(block, at(4, 11))
    trials = trials_at(start, Plant())[:1]
    outcome = forks.run(Plant(), [block], [start.record], trials)
    assert list(outcome.found_ns.values()) == [None]
    assert [each.is_open_at(start) for each in outcome.alarms] == [already_open]


def test_a_recurring_incident_is_one_alarm_of_many_occurrences_and_info_is_none():
    block = fleet()
    block.power_w[during(block, at(3, 9), at(3, 15)), 0] = 0
    (once,) = run(block).incidents()
    times = [to_datetime(at(day, 12)) for day in (4, 5)]
    listed = [Occurrence(started_at=t, detected_at=t, ended_at=t, energy_lost_wh=1) for t in times]
    recurring = msgspec.structs.replace(once, occurrences=listed, occurrence_count=8)
    incidents = [recurring, msgspec.structs.replace(once, severity="info")]
    assert {("g", "s0", at(5, 12))} < forks._raised(incidents)
    incidents.append(msgspec.structs.replace(once, kind="drift", ended_at=None))  # merged with no other
    outcome = forks.Outcome({("g", "s0")}, list(forks._alarms(incidents)))
    count, *rates = scores._untouched(outcome, records(Plant(), [block]), ALWAYS)[:4]
    assert (count, [round(float(each) * 6 / 365.25) for each in rates]) == ("2", [2, 9, 2])
