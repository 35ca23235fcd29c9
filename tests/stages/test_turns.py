"""Optimisers, which each report at their own minutes."""

from dataclasses import replace

import numpy as np
import pytest

from stringwatch.schemas.times import MINUTE
from support.fleets import at, cut, during, fleet, run, span


def in_turn(block, least, most):
    rng, heard = np.random.default_rng(0), np.zeros(block.power_w.shape, bool)
    for own in heard.T:
        rows = rng.integers(most) + np.cumsum(rng.integers(least, most + 1, len(own)))
        own[rows[rows < len(own)]] = True
    heard &= block.power_w.any(axis=1, keepdims=True)
    return replace(block, power_w=np.where(heard, block.power_w, np.nan)).rows(heard.any(axis=1))


def rows_of(*blocks):
    seen = []
    run(*blocks, observer=lambda block, _: seen.append(block)).incidents()
    return np.concatenate([each.time_ns for each in seen]), np.vstack([each.power_w for each in seen])


@pytest.mark.parametrize(("count", "least", "most"), [(6, 5, 12), (30, 5, 15), (30, 15, 15)])
def test_faults_cost_what_they_took(count, least, most):
    block = fleet(days=6, sizes=(300,) * count, minutes=1, sensor=False)
    out, low = during(block, at(3, 10), at(3, 15)), during(block, at(4, 0))
    lost_wh = [block.power_w[out, 0].sum() / 60, 0.3 * block.power_w[low, 1].sum() / 60]
    block.power_w[out, 0] = 0
    block.power_w[low, 1] *= 0.7
    incidents = run(in_turn(block, least, most)).incidents()
    assert [(each.kind, *each.strings) for each in incidents] == [("outage", "s0"), ("power_loss", "s1")]
    assert span(incidents[0]) == pytest.approx((at(3, 10), at(3, 15)), abs=15 * MINUTE)
    assert [each.energy_lost_wh for each in incidents] == pytest.approx(lost_wh, rel=0.12)


@pytest.mark.parametrize("rows", [3, 1000])
def test_a_value_stands_until_the_next_turn_and_no_longer(rows):
    block = in_turn(fleet(days=1, sizes=(300,) * 6, minutes=1, sensor=False), 5, 12)
    block.power_w[during(block, at(0, 13)), 0] = np.nan
    time_ns, power = rows_of(*cut(block, rows))
    assert np.isfinite(power[(time_ns > at(0, 9)) & (time_ns < at(0, 12.5))]).all()
    assert np.isnan(power[time_ns > at(0, 13.25), 0]).all()


def test_one_reading_of_zero_is_not_made_two():
    block = in_turn(fleet(days=2, sizes=(300,) * 6, minutes=1, sensor=False), 5, 15)
    rows = np.flatnonzero(np.isfinite(block.power_w[:, 0]) & during(block, at(1, 9), at(1, 15)))
    block.power_w[rows[::3], 0] = 0
    assert run(block).incidents() == []


def test_a_null_of_a_group_that_reports_together_stays_one():
    block = fleet(days=1, minutes=5, sensor=False)
    block.power_w[144, 0] = np.nan
    assert np.isnan(rows_of(block)[1]).sum() == 1
