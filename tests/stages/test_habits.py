"""What sound inverters and birds do raises nothing above info, and hides no fault."""

from functools import cache
from itertools import islice

import numpy as np
import pytest

from stringwatch.experiments.false_alarms import count_false_alarms
from stringwatch.models.baseline import Baseline
from stringwatch.models.physics import DEFAULT_DESIGN, HABITS, Fault, PassingClouds, waveforms
from stringwatch.models.store import ModelStore
from stringwatch.schemas import BadInput, Frame, Sweep
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import MILLISECOND, SECOND
from stringwatch.sources.readers import read_recordings
from stringwatch.sources.simulator import generated_fleet, parse_fault
from stringwatch.stages.pipeline import Pipeline
from stringwatch.stages.scans import scans_in
from support.needs import dataset
from support.waveforms import news, part, pieces, story, verdicts, windows

METHOD = Baseline(Plant(), ModelStore())
V_MP, START_S = 0.85, 4.0  # voltages are shares of the open-circuit one
SHAPES = {
    "down": lambda done: 1 - 0.7 * done,
    "up": lambda done: 0.1 + 0.9 * done,
    "there and back": lambda done: np.interp(done, [0, 0.2, 0.7, 1], [V_MP, 1, 0.4, V_MP]),
    "stepped": lambda done: 1 - 0.05 * np.floor(16 * done),
    "sine": lambda done: V_MP + np.sin(2 * np.pi * done) * np.where(done < 0.5, 1 - V_MP, 0.5),
}


def on_curve(volts, light=1.0, period_ms=10):
    """Strings of 540 V and 8 A, from a formula of their own rather than the simulator's."""
    volts, amps = np.broadcast_arrays(np.atleast_2d(volts), light * (1 - np.exp((volts - 1) / 0.05)))
    mean = np.stack([540 * volts, 8 * amps], 1)
    mean += np.random.default_rng(0).normal(size=mean.shape) * [[0.5], [0.02]]
    return windows(mean, np.ones_like(mean), period_ms * MILLISECOND)


def scan(shape, seconds, period_ms=10):
    time_s = np.arange(0, START_S + seconds + 3, period_ms / 1000)
    done = (time_s - START_S) / seconds
    return time_s, np.where((done >= 0) & (done < 1), SHAPES[shape](done), V_MP)


def claims(block):
    return [verdict for verdict in verdicts(METHOD, [block]) if verdict.state == "abnormal"]


def incidents(blocks, plant=None, methods=("baseline", "anfis", "tree", "knn")):
    """Severity never falls back to info here, so the last state of each is also its worst."""
    pipeline = Pipeline(plant or Plant(), methods=methods)
    for block in blocks:
        pipeline.feed(block)
    return pipeline.incidents()


def simulate(faults, seconds, depth=0.3, coarse=False):
    sky = PassingClouds(2, [0] * len(faults), depth=depth)
    stream = islice(waveforms(DEFAULT_DESIGN, sky, dict(enumerate(faults)), 2, coarse), seconds)
    mean, ripple = np.concatenate([second.windows() for second in stream], axis=3)
    return windows(mean, ripple, (5 if coarse else 1) * MILLISECOND, "g0")


@pytest.mark.parametrize("shape", SHAPES)
def test_a_scan_of_any_length_and_rate_raises_nothing_and_becomes_a_sweep(shape):
    for seconds, period_ms in [(0.3, 1), (1, 20), (3, 2), (12, 10), (10, 100)]:
        volts = scan(shape, seconds, period_ms)[1]
        for strings in (1, 3):
            block = on_curve(np.tile(volts, (strings, 1)), period_ms=period_ms)
            assert claims(block) == [], (seconds, period_ms)
            assert len(scans_in(block, {})) == strings, (seconds, period_ms)


@pytest.mark.parametrize("depth", [0.15, 0.5, 1])
@pytest.mark.parametrize("edge", [0.001, 0.06])
def test_a_blip_is_one_closed_incident_of_info(depth, edge):
    time_s = np.arange(0, 7, 0.01)
    shadow = np.interp((time_s - START_S) / 0.5, [0, edge, 1 - edge, 1], [0, depth, depth, 0])
    found = incidents([on_curve(V_MP + 0 * time_s, 1 - shadow)], methods=["baseline"])
    assert [(each.kind, each.severity, each.state) for each in found] == [("blip", "info", "closed")]
    assert found[0].energy_lost_wh == pytest.approx(3490 * shadow.sum() * 0.01 / 3600, rel=0.3)


@pytest.mark.parametrize(("name", "kinds", "sweeps"), [("shade_scan", [], 1), ("bird", ["blip"], 0)])
def test_the_example_files(name, kinds, sweeps):
    seen = []
    pipeline = Pipeline(Plant(), observer=lambda block, _: seen.append(block))
    for block in read_recordings([dataset(f"habits/{name}.parquet")], Plant()):
        pipeline.feed(block)
    assert [each.kind for each in pipeline.incidents()] == kinds
    assert sum(isinstance(block, Sweep) for block in seen) == sweeps


@pytest.mark.parametrize(
    ("voltage", "current"),
    [(0.01, 0), (1, 0), (1 / V_MP, 0), (0.1, 1.05), (0.8, 1), (1, 0.7), (0.95, 0.6), (1.05, 0.6)],
)
def test_a_fault_is_found_within_a_second_also_of_a_scans_end(voltage, current):
    for seconds, onset_s in ((0.001, START_S + 1), (3, START_S + 1.5)):
        time_s, volts = scan("down", seconds)
        block, faulty = on_curve(volts), time_s >= onset_s
        block.mean[0, 1, faulty] *= current
        block.mean[0, 0, faulty] *= voltage
        first = claims(block)[0]
        assert first.kind == "departure"
        assert onset_s < first.time_ns / SECOND <= max(onset_s, START_S + seconds) + 1


def test_a_cloud_that_comes_during_a_scan_is_no_fault_and_gives_no_sweep():
    time_s, volts = scan("down", 4)
    block = on_curve(volts, np.interp(time_s, [5, 7], [1, 0.5]))
    assert claims(block) == scans_in(block, {}) == []


def test_a_flickering_contact_adds_up_to_a_fault():
    time_s = np.arange(0, 8, 0.01)
    block = on_curve(V_MP + 0 * time_s, 1 - (time_s > START_S) * (time_s % 0.4 < 0.2))
    assert claims(block)[0].kind == "departure"


@cache
def with_every_habit():
    ends_s = {"blip": 3.4, "shutdown": 6}
    return simulate([[Fault(kind, 3, ends_s.get(kind, 5), 0.9)] for kind in HABITS], 9)


def test_the_simulated_habits_show_and_every_method_lets_them_pass():
    block = with_every_habit()
    power_w = block.power_w()[1000:8000]
    assert (power_w.min(0) < 0.5 * power_w.max(0)).all()
    lone = [part(block, strings=slice(at, at + 1), group=kind) for at, kind in enumerate(HABITS)]
    assert [(each.group, each.severity) for each in incidents(lone)] == [("blip", "info")]


def test_cuts_and_restarts_change_neither_verdicts_nor_sweeps():
    block = on_curve(np.stack([scan(shape, 2)[1] for shape in SHAPES]))
    block.mean[0, 1, 200:220] /= 2
    blocks, state, sweeps = pieces(block, range(7, 900, 23)), {}, []
    assert news(verdicts(METHOD, blocks, restart=True)) == news(verdicts(METHOD, [block]))
    for piece in blocks:
        sweeps += scans_in(piece, state)
        state = unpack(pack(state))
    assert sweeps == scans_in(block, {}) != []


def test_converters_that_stop_and_start_one_after_another_are_no_outage():
    block = simulate([[Fault("shutdown", 3 + 2 * at, 11 - at, 1)] for at in range(3)], 14, coarse=True)
    assert claims(block) == []


def test_a_scan_leaves_a_standing_fault_as_it_is():
    block = simulate([[Fault("partial_shade", 2), Fault("scan", 5, 6)]], 9, coarse=True)
    assert [verdict.state for verdict in story(verdicts(METHOD, [block]))] == ["abnormal"]


def test_strings_without_a_tracer_are_diagnosed_from_their_scans():
    """The faults are there from the start, so that nothing else can see them."""
    scans = [Fault("scan", start_s, start_s + 0.5, 0.6) for start_s in (8, 10.2, 12.4)]
    faults = [[], [Fault("ageing")], [Fault("partial_shade", severity=1)], [Fault("ground_fault")]]
    block = simulate([own + scans for own in faults], 14, depth=0, coarse=True)
    frame = Frame(block.group, block.strings, block.channels, 0, block.period_ns, block.mean)
    found = incidents([frame], generated_fleet(4), ["baseline", "psobp"])
    assert {each.strings[0]: each.kind for each in found} == {
        "s1": "ageing",
        "s2": "partial_shade",
        "s3": "modules_out",
    }


def test_state_of_the_first_release_keeps_its_alarm_and_counts_on():
    block, state = on_curve(np.repeat([V_MP, 0.1], 300)), {}
    METHOD.predict([part(block, 0, 500)], [state])
    state["lanes"]["s0"]["table"] = state["lanes"]["s0"]["table"][:66]  # the rows that it had
    (said,) = METHOD.predict([part(block, 500)], [state])[0].verdicts
    assert said == claims(block)[-1]


def test_a_scan_or_blip_needs_an_end():
    with pytest.raises(BadInput, match="needs an end"):
        parse_fault("g0/s0:scan@5", generated_fleet(1))


def test_false_alarms_are_counted(monkeypatch):
    monkeypatch.setattr("stringwatch.experiments.false_alarms._blips", lambda *_: [Fault("blip", 3, 5)])
    table = count_false_alarms(ModelStore(), ["baseline"], 8 * 6 / 3600)
    assert table.rows[1] == ["blip", "8", "4"]  # too long for a blip. On a whole group it is the light
