from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stringwatch.experiments.evaluate_waveform import evaluate_waveform
from stringwatch.models.baseline import Baseline
from stringwatch.models.physics import DEFAULT_DESIGN
from stringwatch.models.store import ModelFile, ModelStore
from stringwatch.models.waveform import Anfis, Knn, Span, Tree, fitting
from stringwatch.models.waveform.examples import gather, simulate
from stringwatch.models.waveform.inputs import FORMS, STEPS
from stringwatch.schemas import BadInput, Frame
from stringwatch.schemas.packing import pack
from stringwatch.schemas.plant import Group, Plant
from stringwatch.schemas.times import MILLISECOND, SECOND
from stringwatch.sources.simulator.demo import demo_scenario
from stringwatch.stages.pipeline import Pipeline
from support.waveforms import (
    ONSET_S,
    VISIBLE,
    alarmed,
    lit,
    news,
    part,
    pieces,
    rig,
    simulated,
    story,
    verdicts,
)

CLASSIFIERS = [Anfis, Tree, Knn]


@pytest.fixture(scope="module", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STRINGWATCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def build(kind, store=None, groups=None, **settings):
    method = kind(Plant(groups or {}, methods={kind.name: settings}), store or ModelStore())
    method.prepare()
    return method


@cache
def recording():
    return simulate(DEFAULT_DESIGN, ["", "open_circuit", "inverter_fault"] * 8, 4, (7,), "g")


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_each_fault_is_named_and_ends(kind):
    said = verdicts(build(kind), [simulated()])
    assert alarmed(said) == {f"s{at}" for at in range(len(VISIBLE))}
    for at, fault in enumerate(VISIBLE):
        opened, closed = story(said, f"s{at}")
        assert (opened.kind, closed.state) == (fault, "normal")
        assert ONSET_S < opened.time_ns / SECOND < ONSET_S + 0.8


def test_the_demo_is_found_through_the_pipeline():
    scenario = demo_scenario(11, 0)
    pipeline = Pipeline(scenario.plant, methods=["baseline", "anfis", "tree", "knn"])
    for _, block in scenario.blocks:
        if isinstance(block, Frame):
            pipeline.feed(block)
    truth = {(t.group, t.string): t for t in scenario.truth if t.visible and t.method is None}
    assert len(pipeline.incidents()) == len(truth)
    for incident in pipeline.incidents():
        fault = truth[incident.group, *incident.strings]
        assert (incident.kind, incident.state) == (fault.kind, "closed" if fault.end_ns else "open")
        assert 0 < incident.detected_at.timestamp() - fault.onset_ns / SECOND < 0.8


@pytest.mark.parametrize("kind", [Baseline, Knn])
def test_cuts_restarts_and_company_change_nothing(kind):
    method, rng = build(kind), np.random.default_rng(0)
    block = part(simulated(), 0, 5500)
    mean = block.mean.copy()
    mean[1:, :, 1500:1537] = mean[0, 0, ::7] = np.nan
    block = replace(block, mean=mean)
    whole = news(verdicts(method, [block]))
    assert len(alarmed(whole)) == len(VISIBLE)
    blocks = pieces(block, [1, 2, *rng.integers(3, 5500, 40)])
    assert news(verdicts(method, blocks, restart=True)) == whole

    others = [
        pieces(part(simulated(), strings=slice(at, 6), group=str(at)), range(90 + at, 8000, 90 + 9 * at))
        for at in range(5)
    ]
    states, said = [{} for _ in range(6)], []
    for *company, own in zip(*others, blocks, strict=False):
        said += method.predict([*company[:2], own, *company[2:]], states)[2].verdicts
    assert news(said) == whole
    assert len(pack(states[2])) < 1000 * len(block.strings)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_the_lookup_gives_the_fitted_models_own_answer(kind, form):
    method, grid = build(kind, form=form), FORMS[form]
    examples = gather(*recording(), form)
    predict = fitting.fit(examples, grid, method._learner, 0)
    answers = fitting.tabulate(examples, grid, predict)

    before, block = recording()[0][0], recording()[0][2]
    tick = np.concatenate([block.mean, block.ripple], 1).T[::20]
    usual = np.concatenate([before.mean, before.ripple], 1).mean(2, dtype=float).T
    units = usual if form == "relative" else examples.full_scale[:, None]
    steps = tick[:, : len(units)] * (STEPS / units).astype("f4")
    rows = np.column_stack([np.digitize(steps[:, at].ravel(), own) for at, own in enumerate(grid.edges)])
    looked_up = answers[grid.cells(tick, units)].ravel()
    familiar = looked_up < len(examples.counts)
    assert len(set(looked_up[familiar])) == 3
    assert (looked_up == predict(rows.astype(float)))[familiar].all()


def test_a_tracker_that_always_wanders_is_no_fault():
    block = part(simulated(), strings=slice(7, 8))
    mean = block.mean.copy()
    mean[:, 0] *= 1 + 0.07 * np.sin(np.arange(8000) / 120)
    said = verdicts(build(Knn), [replace(block, mean=mean)])
    assert not alarmed(said)
    assert "normal" in {verdict.state for verdict in said}


def test_the_papers_form_sees_a_collapse():
    said = verdicts(build(Knn, form="paper"), [simulated()])
    assert "open_circuit" in {verdict.kind for verdict in story(said, "s3")}


def only_unknown(method, block):
    return [(v.string, v.state) for v in verdicts(method, pieces(block, [300]))] == [
        (string, "unknown") for string in block.strings
    ]


def test_strings_unlike_those_of_training_are_unknown():
    method, block = build(Tree), simulated()
    assert only_unknown(method, replace(block, mean=block.mean * np.float32([[0.5], [1]])))
    assert only_unknown(method, replace(block, mean=block.mean * np.float32([[1], [3]])))
    assert only_unknown(method, replace(block, period_ns=2 * MILLISECOND))
    assert only_unknown(method, replace(block, channels=("voltage", "other")))


@pytest.mark.parametrize("period_ns", [MILLISECOND, 10 * MILLISECOND])
def test_the_rig_is_unknown(period_ns):
    assert only_unknown(build(Tree), replace(rig(1), period_ns=period_ns))


def test_a_fault_unlike_those_of_training_is_unknown():
    block = part(simulated(), strings=slice(7, 8))
    mean = block.mean.copy()
    mean[:, :, 2000:] *= np.float32([[0.25], [0.4]])
    said = verdicts(build(Knn), [replace(block, mean=mean)])
    assert [verdict.state for verdict in said] == ["unknown", "normal", "unknown"]


def test_a_plants_designs_are_trained_for_and_a_model_declines_others(tmp_path):
    groups = {"g": Group(strings={"s0": replace(DEFAULT_DESIGN, modules=20)})}
    blocks, _ = simulate(groups["g"].strings["s0"], ["inverter_fault"], 4, (9,), "g")
    assert story(verdicts(build(Tree, groups=groups), blocks))[0].kind == "inverter_fault"

    build(Tree).fit(*recording()).save(tmp_path / "tree.npz")
    groups = {"g": Group(strings={"s0": replace(DEFAULT_DESIGN, modules=11)})}
    assert alarmed(verdicts(build(Tree, ModelStore(tmp_path), groups), [simulated()])) == {"s3"}


def test_a_model_fitted_to_recordings_serves_and_is_scored(tmp_path):
    def tripped(seed):
        block = lit(np.full((2, 400), 0.9), 10 * MILLISECOND, seed)
        block.mean[0, 0, 300:] *= 0.5
        return [block], [Span("g", "s0", "half_voltage", 3 * SECOND)]

    build(Knn).fit(*tripped(0)).save(tmp_path / "knn.npz")
    blocks, spans = tripped(1)
    table = evaluate_waveform(Plant(), ModelStore(tmp_path), ["knn"], recording=(blocks, spans))
    assert table.rows == [
        ["knn", "half_voltage", "1", "100", "100", "860", "860", ""],
        ["knn", "none", "", "", "", "", "", "0"],
    ]
    mislabelled = blocks, [replace(spans[0], string="s1")]
    table = evaluate_waveform(Plant(), ModelStore(tmp_path), ["baseline"], recording=mislabelled)
    assert (table.rows[0][3], table.rows[1][-1]) == ("0", f"{3600 / 7:.3g}")


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ([], "labels that name"),
        ([Span("g", "s9", "x", 0)], "g/s9"),
        ([Span("g", "s0", "x", 5, 4)], "end after"),
        ([Span("g", "s0", "x", 2 * SECOND)], "no usable faulty"),
    ],
)
def test_labels_that_cannot_teach_are_refused(spans, message):
    with pytest.raises(BadInput, match=message):
        build(Tree).fit([lit(np.ones(200))], spans)


def test_bad_settings_and_model_files_are_refused(tmp_path):
    with pytest.raises(BadInput, match="'paper'"):
        build(Anfis, form="papr")
    with pytest.raises(BadInput, match="preset"):
        build(Tree, preset="fine_knn")
    ModelFile("tree", {"edges": [[1]]}).save(tmp_path / "tree.npz")
    with pytest.raises(BadInput, match="Train it again"):
        build(Tree, ModelStore(tmp_path))
