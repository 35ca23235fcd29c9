"""What the groups of a site share: the weather of its stations, when it was light, and their output."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import PER_GROUP
from stringwatch.schemas.sites import SiteNews
from stringwatch.schemas.times import DAY
from stringwatch.stages import spans
from stringwatch.stages.neighbours import Neighbours
from stringwatch.stages.series import Series
from stringwatch.stages.sun import ONE_DAYLIGHT_NS

_MOST_POINTS = 50_000  # of a station's quantity: a month at one a minute
_MOST_DAYS = 5_000
# A station that stopped so long before a row is no longer there.
_ABANDONED_NS = 31 * DAY


@dataclass
class Daylight:
    bright: list[spans.Span] = field(default_factory=list)
    step_ns: int = 0  # the slowest cadence of those who saw it
    reported_ns: int = 0  # how much of it has been news since this process began


class Sites:
    """It is not stored with any group's state. Workers fill it from each other's news."""

    def __init__(self) -> None:
        self.stations: dict[str, dict[str, Series]] = {}  # by group and quantity
        self.daylight: dict[str, Daylight] = {}  # by site
        self.neighbours = Neighbours()
        self._began_ns = time.time_ns()

    def hear(self, news: SiteNews) -> None:
        if news.witness:
            self.neighbours.hear(news)
        if news.bright:
            known = self.daylight.setdefault(news.site, Daylight())
            known.step_ns = max(known.step_ns, news.step_ns)
            # Live news concerns the last day alone, and the list may hold years.
            tail = max(0, len(known.bright) - 1) if known.bright and news.bright[0] >= known.bright[-1] else 0
            before, after = (
                known.bright[tail:],
                spans.joined(known.bright[tail:] + news.bright, ONE_DAYLIGHT_NS),
            )
            if not 0 < news.sent_ns < self._began_ns:
                known.reported_ns += spans.length(after) - spans.length(before)
            known.bright[tail:] = after
            del known.bright[:-_MOST_DAYS]
        if news.station and not news.weather:
            self.stations.pop(news.station, None)
        for name, (time_ns, values) in news.weather.items():
            series = self.stations.setdefault(news.station, {}).setdefault(name, Series())
            series.add(np.array(time_ns, np.int64), np.array(values), _MOST_POINTS)

    def knows(self, site: str, bright: list[spans.Span], step_ns: int) -> bool:
        """Whether news of this daylight would add nothing to the latest."""
        known = self.daylight.get(site)
        if known is None or step_ns > known.step_ns:
            return False
        return known.bright[-1][0] <= bright[0][0] and bright[-1][1] <= known.bright[-1][1]

    def weather_for(
        self, plant: Plant, named: Collection[str | None], group: str, own: Collection[str], time_ns: int
    ) -> tuple[dict[str, Series], bool]:
        """What a station can lend of the weather that a group lacks, and whether several could.

        Those `named` in the plant file serve only whom it gives them to.
        """
        if (chosen := plant.station(group)) is not None:
            if chosen == group:
                return {}, False
            # One that has not been heard yet is waited for.
            offered = self.stations.get(chosen) or {PER_GROUP[0]: Series()}
            return {name: series for name, series in offered.items() if name not in own}, False
        offers: dict[str, list[Series]] = {}
        site = plant.site(group).name if self.stations else ""
        for station, offered in self.stations.items():
            if station != group and station not in named and plant.site(station).name == site:
                for name, series in offered.items():
                    if name not in own and series.end_ns > time_ns - _ABANDONED_NS:
                        offers.setdefault(name, []).append(series)
        lent = {name: found[0] for name, found in offers.items() if len(found) == 1}
        return lent, len(lent) < len(offers)
