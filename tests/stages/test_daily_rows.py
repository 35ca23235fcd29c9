"""One row a day passes the quality stage as usable."""

import numpy as np
import pytest

from stringwatch.schemas import Readings
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import Flag
from stringwatch.stages.quality import Quality
from support.fleets import at, cut, during, fleet


def days(sensor):
    """Dull days first, and clear ones that repeat to the digit."""
    irradiance = np.array([12, 14, 13, 12, 260, 260, 260, 260, 9, 250, 275, 300, 30, 4] * 3, float)
    power = np.outer(irradiance, (12, 12, 12)).clip(max=3000)
    power[20:24, 1] = 0
    time_ns = np.array([at(day, 12 - (day > 9)) for day in range(len(power))])
    return Readings("g", ("a", "b", "c"), time_ns, power, irradiance_wm2=irradiance if sensor else None)


def checked(blocks):
    quality, state = Quality(Plant()), {}
    steps = [quality.step(block, state) for block in blocks]
    flags = np.concatenate([clean.flags for clean, _ in steps if clean])
    return flags, [verdict for _, verdicts in steps for verdict in verdicts]


@pytest.mark.parametrize("sensor", [False, True])
@pytest.mark.parametrize("rows", [1, 100])
def test_every_day_after_the_first_is_usable(sensor, rows):
    flags, verdicts = checked(cut(days(sensor), rows))
    assert len(flags) == 42
    assert not flags[1:].any()
    assert verdicts == []


def test_the_row_after_a_day_without_rows_is_not_a_day():
    block = fleet(days=4)
    flags, _ = checked([block.rows(~during(block, at(2, 0), at(3, 0)))])
    assert (flags[2 * 96] == Flag.NIGHT).all()


@pytest.mark.parametrize(("missing", "alarms"), [(2, 0), (6, 1)])
def test_a_day_or_two_without_totals_is_no_alarm(missing, alarms):
    block = days(False)
    _, verdicts = checked([block.rows(~during(block, at(30, 0), at(30 + missing, 0)))])
    assert sum(verdict.state == "abnormal" for verdict in verdicts) == alarms
