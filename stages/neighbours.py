"""The output of a few groups of each site, its witnesses, and what it was at another group's rows."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stringwatch.models.tracking.lanes import output_of
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.readings import NEIGHBOUR, Flag
from stringwatch.schemas.sites import SiteNews
from stringwatch.schemas.times import DAY, LONGEST_STEP_NS, MINUTE
from stringwatch.stages import spans
from stringwatch.stages.series import LONGEST_HOLD_NS

_NEIGHBOURS = 3
_WITNESSES = _NEIGHBOURS + 1  # so that a witness has as many neighbours as any other group
# A witness without a value for so long is replaced. Its successor begins a day sooner, to be ready by then.
SILENT_NS, _STANDBY_NS = 3 * DAY, 2 * DAY
_HOURLY_NS = 55 * MINUTE  # the shortest step of an hourly logger
_MOST_POINTS = 2_000_000  # of all sites together, at 24 bytes each
_MOST_KEPT = 12  # of a site's witnesses, past and present
_MOST_SPELLS = 100
_UNREADABLE = int(Flag.MISSING | Flag.STUCK | Flag.SENSOR | Flag.UNUSED | Flag.CLIPPED | Flag.CURTAILED)
_NIGHT = int(Flag.NIGHT)


class _Witness:
    """Its points are in arrays that grow in place, since one is added each minute to what may be months."""

    def __init__(self) -> None:
        self.time_ns, self.until_ns, self.output = array("q"), array("q"), array("d")
        self.spells: list[spans.Span] = []  # in which it had values

    def add(self, times: list[int], values: list[float | None]) -> int:
        """Returns how many points were new. A worker reads its own news again."""
        known = bisect_right(times, self.time_ns[-1]) if self.time_ns else 0
        if known == len(times):
            return 0
        time_ns, output = np.array(times[known:], np.int64), np.array(values[known:], np.float64)
        self.until_ns.frombytes((time_ns + self._hold_ns(time_ns)).tobytes())
        self.time_ns.frombytes(time_ns.tobytes())
        self.output.frombytes(output.tobytes())
        heard = spans.runs(time_ns[~np.isnan(output)], _STANDBY_NS)
        self.spells = spans.joined(self.spells + heard, _STANDBY_NS)[-_MOST_SPELLS:]
        return len(time_ns)

    def at(self, time_ns: Ints) -> Floats:
        """Never a later point, which a live row would have to wait for."""
        if len(time_ns) == 1:  # as live rows come, and much quicker
            place = bisect_right(self.time_ns, now_ns := int(time_ns[0])) - 1
            return np.array([self.output[place] if place >= 0 and now_ns <= self.until_ns[place] else np.nan])
        latest = np.frombuffer(self.time_ns, np.int64).searchsorted(time_ns, "right") - 1
        held = (latest >= 0) & (time_ns <= np.frombuffer(self.until_ns, np.int64)[latest])
        return np.where(held, np.frombuffer(self.output)[latest], np.nan)

    def keep(self, count: int) -> None:
        self.time_ns, self.until_ns = self.time_ns[-count:], self.until_ns[-count:]
        self.output = self.output[-count:]

    def _hold_ns(self, time_ns: Ints) -> Ints:
        """A step and a half. The step is the shorter of the last two, as one may be a night."""
        times = np.concatenate((np.array([0, 0, *self.time_ns[-2:]][-2:]), time_ns))
        gaps_ns = times[1:] - times[:-1]
        gaps_ns[times[:-1] == 0] = DAY  # before its first point
        step_ns = np.minimum(gaps_ns[1:], gaps_ns[:-1])
        step_ns[(step_ns < MINUTE) | (step_ns > LONGEST_STEP_NS)] = MINUTE
        return np.where(step_ns >= _HOURLY_NS, LONGEST_STEP_NS, np.minimum(step_ns * 3 // 2, LONGEST_HOLD_NS))


class Neighbours:
    """A site's witnesses at any time are the lowest names that it had lately heard by then.

    So workers agree on them without a word, and the cutting of blocks does not change them.
    """

    def __init__(self) -> None:
        self._sites: dict[str, dict[str, _Witness]] = {}  # by site and group, the groups in order
        self._points = 0  # or fewer

    def hear(self, news: SiteNews) -> None:
        known = self._sites.get(news.site, {})
        witness = known.get(news.witness) or _Witness()
        self._points += witness.add(*news.output)
        if news.witness not in known and witness.time_ns:
            known = self._sites[news.site] = dict(sorted({**known, news.witness: witness}.items()))
            if len(known) > _MOST_KEPT:
                del known[min(known, key=lambda name: _worth(known, name))]
        if self._points > _MOST_POINTS:
            self._make_room()

    def news_of(self, plant: Plant, clean: Readings) -> SiteNews | None:
        """What these rows add, if their group is a witness: the first of each minute."""
        group, site, output = clean.group, plant.site(clean.group).name, output_of(clean)[1]
        if output is None or not output.size or clean.flags is None:
            return None
        known = self._of_site(plant, site)
        lower = {name: witness for name, witness in known.items() if name < group}
        stretches = _stretches(lower, clean.time_ns, _STANDBY_NS)
        if not (serving := [rows for rows, heard in stretches if len(heard) < _WITNESSES]):
            return None
        rows = np.concatenate([np.arange(each.start, each.stop) for each in serving])
        last_ns = known[group].time_ns[-1] if group in known else -1
        minutes = np.concatenate(([last_ns], clean.time_ns[rows])) // MINUTE
        rows = rows[minutes[1:] > np.maximum.accumulate(minutes[:-1])]
        if not len(rows):
            return None
        points = clean.time_ns[rows].tolist(), _highest(output[rows], clean.flags[rows]).tolist()
        return SiteNews(site=site, witness=group, output=points)

    def news_since(self, site: str, group: str, from_ns: int, most: int) -> Iterator[SiteNews]:
        """What is still known of a witness, in messages of `most` points."""
        if witness := self._sites.get(site, {}).get(group):
            for first in range(bisect_left(witness.time_ns, from_ns), len(witness.time_ns), most):
                part = slice(first, first + most)
                yield SiteNews(
                    site=site, witness=group, output=(list(witness.time_ns[part]), list(witness.output[part]))
                )

    def attach(self, plant: Plant, clean: Readings) -> list[Readings]:
        """The rows with their neighbours' output, cut where the neighbours change."""
        if clean.backfill:
            return [clean]
        known = self._of_site(plant, plant.site(clean.group).name)
        others = {name: witness for name, witness in known.items() if name != clean.group}
        blocks: list[Readings] = []
        for rows, heard in _stretches(others, clean.time_ns, SILENT_NS, _NEIGHBOURS):
            block = clean if rows.stop - rows.start == len(clean.time_ns) else clean.rows(rows)
            if heard or blocks:
                beside = {NEIGHBOUR + name: others[name].at(block.time_ns) for name in heard}
                block = replace(block, extra=block.extra | beside, retired=() if blocks else block.retired)
            blocks.append(block)
        return blocks

    def _of_site(self, plant: Plant, site: str) -> dict[str, _Witness]:
        """Checked at each use, since old news may still bring a group that was retired or moved."""
        known = self._sites.get(site, {})
        for name in [name for name in known if name in plant.retired_groups or plant.site(name).name != site]:
            del known[name]
        return known

    def _make_room(self) -> None:
        """Each keeps its newest points, and an equal share of half the room."""
        everyone = [witness for known in self._sites.values() for witness in known.values()]
        for witness in everyone:
            witness.keep(max(1, _MOST_POINTS // 2 // len(everyone)))
        self._points = sum(len(witness.time_ns) for witness in everyone)


def _highest(output: Floats, flags: Ints) -> Floats:
    """The highest readable string in each row, which a fault on one string hardly moves."""
    readable = np.where((flags & _UNREADABLE == 0) & np.isfinite(output), output, np.nan)
    return np.asarray(np.maximum(np.fmax.reduce(readable * (flags & _NIGHT == 0), axis=1), 0))


def _heard(known: dict[str, _Witness], time_ns: int, within_ns: int) -> list[str]:
    return [
        name
        for name, witness in known.items()
        if any(first_ns <= time_ns < last_ns + within_ns for first_ns, last_ns in witness.spells)
    ]


def _stretches(
    known: dict[str, _Witness], time_ns: Ints, within_ns: int, most: int = _WITNESSES
) -> list[tuple[slice, list[str]]]:
    """The rows, cut where the lowest names that were lately heard change, with those names."""
    edges = [0, len(time_ns)]
    if len(time_ns) > 1:
        spells = [spell for witness in known.values() for spell in witness.spells]
        changes_ns = [each for first_ns, last_ns in spells for each in (first_ns, last_ns + within_ns)]
        edges = sorted({*edges, *time_ns.searchsorted(np.array(changes_ns, np.int64)).tolist()})
    found: list[tuple[slice, list[str]]] = []
    for first, end in pairwise(edges):
        heard = _heard(known, int(time_ns[first]), within_ns)[:most]
        start = found.pop()[0].start if found and found[-1][1] == heard else first
        found.append((slice(start, end), heard))
    return found


def _worth(known: dict[str, _Witness], name: str) -> tuple[bool, int]:
    """Least for a group that only spoke before it knew of lower names, and then for the longest silent."""
    witness = known[name]
    ends_ns = (each for spell in witness.spells for each in spell)
    served = any(name in _heard(known, time_ns, _STANDBY_NS)[:_WITNESSES] for time_ns in ends_ns)
    return served, witness.time_ns[-1]
