"""Meters that count in coarse steps."""

from dataclasses import replace

import numpy as np
import pytest

from support.fleets import at, during, fleet, run, span, told
from support.quality import counted, same_however_cut


def whole_kw(block):
    return replace(block, power_w=block.power_w.round(-3))


def from_counter(block):
    """It counts in 0.1 kWh, and is polled every five minutes, give or take a second."""
    steps_wh = np.diff(np.floor(block.power_w.cumsum(axis=0) / 12 / 100) * 100, axis=0, prepend=0)
    hours = np.random.default_rng(0).uniform(299, 301, (len(steps_wh), 1)) / 3600
    return replace(block, power_w=steps_wh / hours)


def tenths_of_an_ampere(block):
    voltage = np.random.default_rng(0).normal(600, 3, block.power_w.shape) * (block.power_w > 0)
    return replace(block, power_w=None, voltage_v=voltage, current_a=(block.power_w / 1500).round(1))


@pytest.mark.parametrize("sensor", [True, False])
@pytest.mark.parametrize("sizes", [(5000,), (10_000, 5000, 8000, 2000)])
@pytest.mark.parametrize("meter", [whole_kw, from_counter, tenths_of_an_ampere])
def test_steps_are_no_fault_and_hide_no_outage(meter, sizes, sensor):
    block = fleet(days=5, sizes=sizes, minutes=5, sensor=sensor)
    dull = during(block, at(2, 0), at(3, 0))
    block.power_w[dull] *= 0.15
    if sensor:
        block.irradiance_wm2[dull] *= 0.15
    block.power_w[during(block, at(4, 11), at(4, 15)), 0] = 0
    block = meter(block)
    (incident,) = run(block).incidents()
    assert (incident.kind, incident.strings) == ("outage", ["s0"])
    assert span(incident) == pytest.approx((at(4, 11), at(4, 15)), abs=6e11)
    assert not counted(block).keys() & {"stuck", "clipped", "curtailed", "implausible_value"}
    assert same_however_cut(block, 31)


def test_a_small_input_that_rounds_to_0_is_counted_and_is_no_outage():
    block = whole_kw(fleet(days=3, sizes=(9000, 8000, 10_000, 2000), minutes=5, sensor=False))
    assert told(block) == []
    assert counted(block)["below_resolution"] > 30


def test_a_coarse_meter_that_freezes_is_still_stuck():
    block = whole_kw(fleet(days=4, sizes=(9000,) * 3, sensor=False))
    block.power_w[during(block, at(2, 12)), 1] = 7000
    assert told(block) == [("stuck_sensor", "s1")]
