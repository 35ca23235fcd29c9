"""What counts as daylight in which every inverter is awake."""

from functools import lru_cache
from typing import Any

import numpy as np

from stringwatch.schemas.arrays import Bools, Ints
from stringwatch.schemas.plant import Site
from stringwatch.schemas.times import DAY, HOUR, MINUTE

# Of 1000 W/m², or of a group's peak. A roof that faces away has enough to wake by then.
BRIGHT = 0.2
ONE_DAYLIGHT_NS = 2 * HOUR  # cloud between two bright spells does not part them
# Real inverters produce from 5°. The rest is for hills and heavy cloud.
_HIGH_DEGREES = 10
_YEAR_DAYS = 365.2425
SLOT_NS, SLOTS = 30 * MINUTE, 48


def slot_of(time_ns: Any) -> Any:
    """The half hour of the UTC day."""
    return time_ns % DAY // SLOT_NS


def sun_is_high(site: Site, time_ns: Ints) -> Bools:
    from pvlib import solarposition

    assert site.latitude is not None and site.longitude is not None
    day_of_year = time_ns / DAY % _YEAR_DAYS + 1
    minutes = time_ns % DAY / MINUTE + solarposition.equation_of_time_spencer71(day_of_year)
    hour_angle = np.radians(minutes / 4 + site.longitude - 180)
    declination = solarposition.declination_spencer71(day_of_year)
    zenith = solarposition.solar_zenith_analytical(np.radians(site.latitude), hour_angle, declination)
    return np.asarray(np.degrees(zenith) <= 90 - _HIGH_DEGREES)


@lru_cache(maxsize=2**14)
def sun_is_high_in(site: Site, minute: int) -> bool:
    """For asking of many groups. `minute` counts from 1970."""
    return bool(sun_is_high(site, np.array([minute * MINUTE]))[0])
