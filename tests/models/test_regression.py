from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from river import metrics

from stringwatch.models.registry import build_method
from stringwatch.models.regression import fit_regression
from stringwatch.models.store import ModelFile, ModelStore
from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.plant_file import load_plant
from stringwatch.schemas.readings import Flag
from stringwatch.schemas.times import HOUR
from stringwatch.sources.readers import read_recordings
from stringwatch.stages.pipeline import Pipeline
from support.needs import ROOT, dataset

NOISE_W = 5


def plant(**options):
    settings = {"inputs": ["irradiance_wm2", "wind"], "train_rows": 200, **options}
    return Plant(methods={"regression": settings})


def method(folder=None, **options):
    built = build_method("regression", plant(**options), ModelStore(folder))
    built.prepare()
    return built


def readings(rows=500, strings=("a", "b")):
    rng = np.random.default_rng(0)
    light, wind = rng.uniform(200, 1000, rows), rng.uniform(0, 10, rows)
    power = np.outer(light * (1 - light / 4000) * (1 + wind / 100), range(1, len(strings) + 1))
    return Readings(
        "g",
        strings,
        np.arange(rows) * HOUR,
        power + rng.normal(0, NOISE_W, power.shape),
        irradiance_wm2=light,
        extra={"wind": wind},
        flags=np.zeros(power.shape, np.uint16),
    )


def test_it_predicts_only_rows_after_those_it_learnt_from():
    block = readings()
    block.flags[:30, 1] = Flag.CLIPPED
    (judgement,) = method().predict([block], [{}])
    assert np.isnan(judgement.expected_w).sum(axis=0).tolist() == [200, 230]
    assert judgement.gauges["scored_rows"] == 300 + 270
    assert judgement.gauges["rmse_w"] == pytest.approx(NOISE_W, rel=0.25)
    assert judgement.verdicts == []


def test_a_rows_own_power_does_not_reach_its_prediction():
    block = readings()
    halved = replace(block, power_w=block.power_w * np.where(np.arange(500) < 200, 1, 0.5)[:, None])
    usual, changed = method().predict([block, halved], [{}, {}])
    np.testing.assert_array_equal(changed.expected_w, usual.expected_w)
    assert changed.gauges["rmse_w"] > 50 * usual.gauges["rmse_w"]


def test_the_gauges_agree_with_rivers_metrics():
    block = readings(strings=("a",))
    (judgement,) = method().predict([block], [{}])
    for name, metric in {"rmse_w": metrics.RMSE(), "mae_w": metrics.MAE(), "r2": metrics.R2()}.items():
        for actual, predicted in zip(block.power_w[200:, 0], judgement.expected_w[200:, 0], strict=True):
            metric.update(actual, predicted)
        assert judgement.gauges[name] == pytest.approx(metric.get(), rel=1e-9)


def test_cuts_and_restarts_change_nothing():
    block = readings()
    block.power_w[::7, 0] = block.extra["wind"][::11] = np.nan
    (whole,) = method().predict([block], [{}])
    state, parts = {}, []
    for start, end in pairwise([0, 1, 2, 150, *range(215, 262), 499, 500]):
        parts += method().predict([block.rows(slice(start, end))], [state])
        state = unpack(pack(state))
    np.testing.assert_array_equal(np.vstack([part.expected_w for part in parts]), whole.expected_w)
    assert parts[-1].gauges == whole.gauges


def test_inputs_far_out_of_range_are_counted_and_not_predicted():
    block = readings()
    block.extra["wind"][-3:] = 40
    (judgement,) = method().predict([block], [{}])
    assert np.isnan(judgement.expected_w[-3:]).all()
    assert judgement.gauges["out_of_range_rows"] == 6


def test_it_keeps_out_when_not_configured_or_when_an_input_is_absent():
    state = {}
    (idle,) = build_method("regression", Plant(), ModelStore()).predict([readings()], [state])
    (lacking,) = method(inputs=["wnid"]).predict([readings()], [state])
    assert (idle.expected_w, idle.gauges, state) == (None, {}, {})
    assert (lacking.expected_w, lacking.gauges) == (None, {"missing_inputs": 1})


def test_a_model_file_predicts_at_once_and_is_not_scored_on_its_own_rows(tmp_path):
    block = readings()
    file = fit_regression(plant(), [block.rows(slice(100)), block.rows(slice(100, 400))])
    file.save(tmp_path / "regression.npz")
    (judgement,) = method(tmp_path).predict([block], [{}])
    assert np.abs(judgement.expected_w - block.power_w).max() < 5 * NOISE_W
    assert (judgement.gauges["scored_rows"], judgement.model) == (2 * 100, file.version)
    with pytest.raises(BadInput, match=r"regression\.npz does not fit .*'wind'"):
        method(tmp_path, inputs=["irradiance_wm2"])


def test_an_incomplete_model_file_is_refused(tmp_path):
    ModelFile("regression", fit_regression(plant(), [readings(60)]).meta).save(tmp_path / "regression.npz")
    with pytest.raises(BadInput, match=r"regression\.npz does not fit") as refusal:
        method(tmp_path)
    assert str(refusal.value).count("Train it again") == 1


def test_too_short_a_recording_makes_no_model_file():
    with pytest.raises(BadInput, match="No string has 50 usable rows"):
        fit_regression(plant(), [readings(49)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": "AT"}, "inputs"),
        ({"inputs": ["power_w"]}, "not power_w"),
        ({"train_rows": 3}, "train_rows"),
        ({"memberships": 40}, "1,600 rules"),
        ({"shape": "bel"}, "Did you mean 'bell'"),
    ],
)
def test_bad_options_are_refused_before_data_flows(options, message):
    with pytest.raises(BadInput, match=rf"\[methods.regression\].*{message}"):
        method(**options)


def test_a_group_too_large_to_hold_is_refused():
    with pytest.raises(BadInput, match="Lower train_rows"):
        method(train_rows=100_000).predict([readings(5, tuple("abcd"))], [{}])


def test_the_power_plant_workbook_streams_to_predictions():
    example, seen = load_plant(ROOT / "examples" / "ccpp.toml"), []
    pipeline = Pipeline(
        example, observer=lambda block, expected: seen.append((block, expected["regression"]))
    )
    for block in read_recordings([dataset("ccpp/Folds5x2_pp.xlsx")], example):
        pipeline.feed(block)
    assert pipeline.incidents() == []
    miss = np.vstack([block.power_w - expected for block, expected in seen])
    assert miss.shape == (9568, 1)
    assert np.isfinite(miss).sum() > 7_500
    assert 4e6 < np.sqrt(np.nanmean(miss**2)) < 4.7e6
