"""An array that follows the sun, beside a sensor that lies flat."""

import numpy as np
import pytest

from stringwatch.schemas import Readings
from stringwatch.schemas.times import DAY, HOUR, MINUTE
from support.fleets import START, at, during, run, span, told


def tracker(overcast, days=16):
    time_ns = np.arange(START, START + days * DAY, 15 * MINUTE)
    height = np.maximum(np.cos(((time_ns - START) / HOUR - 12) * np.pi / 12), 0).round(9)
    rng, dull = np.random.default_rng(0), np.isin((time_ns - START) // DAY, overcast)
    flat = height * np.where(dull, rng.uniform(200, 400, len(height)), 950)
    power = 5 * np.where(dull, 0.85 * flat, 1000 * height**0.3) * rng.normal(1, 0.01, len(height))
    return Readings("g", ("s0",), time_ns, power[:, None], irradiance_wm2=flat)


@pytest.mark.parametrize("overcast", [(10, 11), (8, 9, 10, 11, 12, 13), (3, 7, 12, 13)])
def test_the_first_overcast_days_are_no_loss(overcast):
    assert told(tracker(overcast)) == []


def test_a_loss_that_begins_under_a_new_sky_is_found_when_a_known_one_returns():
    block = tracker((10, 11))
    block.power_w[during(block, at(10, 0))] *= 0.75
    (incident,) = run(block).incidents()
    assert (incident.kind, span(incident)[1]) == ("power_loss", None)
    assert incident.measured_w / incident.expected_w == pytest.approx(0.75, abs=0.05)


def test_an_outage_is_found_under_any_sky():
    block = tracker((10, 11))
    block.power_w[during(block, at(10, 10), at(10, 14))] = 0
    assert told(block) == [("outage", "s0")]
