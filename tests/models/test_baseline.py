from dataclasses import replace

import numpy as np
import pytest

from stringwatch.models.baseline import Baseline, light, normal
from stringwatch.models.physics import DEFAULT_DESIGN, Array, Weather
from stringwatch.models.store import ModelStore
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import HOUR, MILLISECOND, MINUTE, SECOND
from stringwatch.stages.pipeline import Pipeline
from support.waveforms import (
    END_S,
    ONSET_S,
    VISIBLE,
    alarmed,
    lit,
    news,
    part,
    rig,
    simulated,
    story,
    verdicts,
    windows,
)

METHOD = Baseline(Plant(), ModelStore())
RIG_ONSETS_S = {1: 8.47, 2: 8.73, 3: 6.75, 5: 7.41}


def run(*blocks):
    return verdicts(METHOD, blocks)


def states(said, string="s0"):
    return [verdict.state for verdict in story(said, string)]


def ramp(*points):
    """Light at each 20 ms, from (second, light) points."""
    return np.interp(np.arange(0, points[-1][0], 0.02), *zip(*points, strict=True))


def check_rig(blocks):
    method = Baseline(Plant(), ModelStore())  # it takes the limits as they are now
    for number, judgement in enumerate(method.predict(blocks, [{} for _ in blocks])):
        first = [verdict.time_ns / SECOND for verdict in story(judgement.verdicts)[:1]]
        onset = RIG_ONSETS_S.get(number)
        assert first == ([pytest.approx(onset + 0.4, abs=0.4)] if onset else []), number


@pytest.mark.parametrize(
    ("skip", "thin", "noise"), [(0, 1, 0), (77, 1, 0), (500, 1, 0), (0, 3, 0), (1, 1, 0.03)]
)
def test_real_faults_are_found_and_nothing_before_them(skip, thin, noise):
    blocks, rng = [], np.random.default_rng(0)
    for block in (part(rig(number), skip) for number in range(8)):
        mean = block.mean[:, :, ::thin]
        mean = (mean + noise * np.abs(mean).mean(2, keepdims=True) * rng.normal(size=mean.shape)).astype("f4")
        blocks.append(replace(block, mean=mean, ripple=0 * mean, period_ns=block.period_ns * thin))
    check_rig(blocks)


@pytest.mark.parametrize("factor", [0.7, 1.5])
def test_real_results_do_not_hang_on_the_limits(monkeypatch, factor):
    for name in ("DEVIATIONS", "VOLTAGE_SHARE", "LEVEL_SHARE", "RIPPLE_SHARE"):
        monkeypatch.setattr(normal, name, getattr(normal, name) * factor)
    for name in ("STEP", "STEP_NOISES"):
        monkeypatch.setattr(light, name, getattr(light, name) * factor)
    check_rig([rig(number) for number in range(8)])


@pytest.mark.parametrize("lone", [False, True])
def test_simulated_faults_open_fast_and_end(lone):
    block = simulated()
    blocks = [part(block, strings=slice(at, at + 1), group=str(at)) for at in range(8)] if lone else [block]
    said = [v for judgement in METHOD.predict(blocks, [{} for _ in blocks]) for v in judgement.verdicts]
    assert alarmed(said) == {f"s{at}" for at in range(len(VISIBLE))}
    for string in alarmed(said):
        opened, closed = story(said, string)
        assert ONSET_S < opened.time_ns / SECOND < ONSET_S + 0.8
        assert opened.since_ns / SECOND == pytest.approx(ONSET_S, abs=0.05)
        assert opened.measured_w < opened.expected_w
        assert closed.state == "normal"
        assert closed.since_ns / SECOND > END_S - 0.4


@pytest.mark.parametrize("kept", [0.0, 0.6])
def test_a_standing_fault_is_not_learnt_and_its_cost_is_counted(kept):
    sun = np.tile(ramp((0, 1), (5, 1), (7, 0.5), (15, 0.5), (18, 1), (30, 1)), (3, 1))
    block = lit(sun)
    block.mean[0, 1, 150:1300] *= kept
    lost_wh = (1 - kept) * block.mean[1, :, 150:1300].prod(0).sum() * 0.02 / 3600
    opened, closed = story(run(block))
    assert opened.location.channel == "current"
    assert opened.expected_w == pytest.approx(2400, rel=0.02)
    assert closed.since_ns / SECOND == pytest.approx(26, abs=0.1)
    assert closed.lost_wh == pytest.approx(lost_wh, rel=0.03)


@pytest.mark.parametrize(
    ("signal", "channel", "factor"),
    [("mean", 0, 0.85), ("mean", 0, 1.15), ("mean", 2, 1.3), ("ripple", 0, 3), ("ripple", 2, 8)],
)
def test_the_channel_that_moved_is_named(signal, channel, factor):
    block = lit(np.ones(300))
    names = ("voltage", "current", "link")
    block = windows(block.mean[:, [0, 1, 0]], block.ripple[:, [0, 1, 0]], block.period_ns, channels=names)
    getattr(block, signal)[0, channel, 150:200] *= factor
    opened, closed = story(run(block))
    assert opened.location.channel == names[channel]
    assert ("ripple" in opened.detail) == (signal == "ripple")
    assert closed.state == "normal"


def test_the_current_that_a_returning_voltage_takes_back_is_no_second_fault():
    block = lit(np.ones(300))
    block.mean[0, :, 100:200] *= np.float32([[0.03], [1.1]])
    assert states(run(block)) == ["abnormal", "normal"]


def test_bursts_of_ripple_are_no_fault():
    block = lit(np.ones(500))
    block.ripple[0, 1, 200:210] *= 10
    block.ripple[0, 0, 300:400] *= 1.5
    assert not alarmed(run(block))


def test_a_string_without_voltage_or_current_is_watched_without_power():
    mean = np.repeat([[[50.0, 40.0]]], 100, 2)
    (opened,) = story(run(windows(mean, 0 * mean, 20 * MILLISECOND, channels=("hertz",))))
    assert (opened.location.channel, opened.measured_w) == ("hertz", None)


@pytest.mark.parametrize("edge_s", [0.3, 0.5, 1, 3])
def test_a_cloud_is_no_fault_on_a_lone_string_or_on_a_channel_that_follows_it(edge_s):
    block = lit(ramp((0, 1), (2, 1), (2 + edge_s, 0.3), (6, 0.3), (6 + edge_s, 1), (10, 1)))
    names = ("voltage", "current", "grid_current")
    assert not alarmed(
        run(windows(block.mean[:, [0, 1, 1]], block.ripple[:, [0, 1, 1]], 20 * MILLISECOND, channels=names))
    )


def test_a_sudden_shadow_on_all_peers_is_light():
    assert not alarmed(run(lit(np.tile(np.repeat([1, 0.5, 1], 100), (4, 1)))))


def test_a_brief_rise_is_no_fault():
    assert not alarmed(run(lit(np.repeat([0.6, 0.8, 0.6], [100, 30, 100]))))


def test_curtailment_is_no_fault():
    shed = ramp((0, 0), (2, 0), (5, 1), (12, 1), (15, 0), (18, 0))
    block = lit(np.ones_like(shed))
    block.mean[0] *= [1 + 0.15 * np.sqrt(shed), 1 - 0.6 * shed]
    assert not alarmed(run(block))


def test_slow_drift_is_followed():
    block = lit(np.ones(1500))
    block.mean[0, 0] *= np.linspace(1, 0.8, 1500)
    assert not alarmed(run(block))


def test_strings_that_stop_together_are_one_incident():
    pipeline = Pipeline(Plant(), methods=["baseline"])
    pipeline.feed(lit(np.tile(np.repeat([1, 0, 1], 100), (4, 1))))
    (incident,) = pipeline.incidents()
    assert (incident.strings, incident.state) == (["s0", "s1", "s2", "s3"], "closed")
    assert incident.energy_lost_wh == pytest.approx(4 * 2400 * 2 / 3600, rel=0.05)


def test_a_creeping_loss_is_seen_against_peers():
    sun = np.ones((4, 600))
    sun[0] = np.interp(np.arange(600), [100, 200, 400, 500], [1, 0.6, 0.6, 1])
    said = run(lit(sun, SECOND))
    opened, closed = story(said)
    assert alarmed(said) == {"s0"}
    assert 100 < opened.since_ns / SECOND < opened.time_ns / SECOND < 200
    assert 480 < closed.time_ns / SECOND < 520
    assert closed.lost_wh == pytest.approx(2400 * 0.4 * 300 / 3600, rel=0.2)


def test_a_string_is_not_behind_when_its_peers_leave_the_shade():
    sun = np.tile(np.interp(np.arange(300), [100, 200], [0.6, 1]), (4, 1))
    sun[0] = 1
    assert not alarmed(run(lit(sun, SECOND)))


def days(period_ns, strings, sky="cloudy"):
    time_s = np.arange(0, 48 * HOUR, period_ns) / SECOND
    weather = Weather(3, sky)
    sun = weather.irradiance(time_s, np.linspace(0, 0.3, strings)[:, None])
    points = Array.of(DEFAULT_DESIGN).under(sun, weather.temp_module(time_s)).key_points
    mean = np.stack([points.v_mp, points.i_mp], 1) * (sun > 10)[:, None]
    return windows(mean, 0.01 * mean, period_ns)


@pytest.mark.parametrize(("period_ns", "strings"), [(MINUTE, 1), (5 * MINUTE, 4), (15 * MINUTE, 1)])
def test_dawn_dusk_and_night_are_no_fault(period_ns, strings):
    said = run(days(period_ns, strings))
    assert not alarmed(said)
    assert [v.state for v in news(said) if v.string == "s0"][-3:] == ["unknown", "normal", "unknown"]


def test_an_outage_outlasts_the_night_and_one_that_began_by_night_is_found():
    block = days(5 * MINUTE, 4, "clear")
    block.mean[0, :, 12 * 12 : 36 * 12] = block.mean[1, :, 24 * 12 :] = 0
    said = run(block)
    assert states(said) == ["abnormal", "unknown", "abnormal", "normal", "unknown"]
    assert story(said)[0].since_ns == story(said)[2].since_ns
    found = story(said, "s1")[0]
    assert 30 < found.time_ns / HOUR < 33
    assert found.expected_w > 500


@pytest.mark.parametrize(("before", "seconds"), [(0.03, 0.02), (0.7, 4)])
def test_a_string_first_seen_in_a_fault_raises_none_when_it_is_mended(before, seconds):
    block = lit(np.ones(450))
    block.mean[0, 0] *= ramp((0, before), (2, before), (2 + seconds, 1), (9, 1))
    assert not alarmed(run(block))


def test_a_converter_that_starts_from_open_circuit_is_no_fault():
    volts = ramp((0, 370), (2, 370), (5, 300), (9, 300))
    block = lit(np.maximum(1 - np.exp((volts - 370) / 22), 0))
    block.mean[0, 0] = volts
    said = run(block)
    assert not alarmed(said)
    assert said[-1].state == "normal"


def test_missing_and_wild_windows_hide_no_fault_and_make_none():
    block = simulated()
    mean, rng = block.mean.copy(), np.random.default_rng(1)
    mean[rng.random(mean.shape) < 0.1] = np.nan
    mean[5:, :, 3000], mean[5:, 1, 3500], mean[5:, 0, 500] = np.inf, 1e30, -65535
    assert alarmed(run(replace(block, mean=mean))) == alarmed(run(block))


@pytest.mark.parametrize("gap", [5, 40, 500])
def test_the_light_may_change_in_a_gap(gap):
    block = lit(np.repeat([1, 0.4], [100 + gap // 2, 100 + gap]))
    said = run(part(block, 0, 100), part(block, 100 + gap))
    assert not alarmed(said)
    assert said[-1].state == "normal"


@pytest.mark.parametrize(("after", "last"), [(0.6, "abnormal"), (1, "normal")])
def test_a_fault_may_last_through_a_gap_or_end_in_it(after, last):
    block = lit(np.repeat([1, 0.6, after], [100, 200, 400]))
    assert states(run(part(block, 0, 200), part(block, 500)))[-1] == last


def test_strings_keep_their_normal_when_the_group_is_split():
    block = simulated()
    halves = [part(block, 1900, strings=own) for own in (slice(0, 3), slice(3, 8))]
    assert alarmed(run(part(block, 0, 1900), *halves)) == alarmed(run(block))
