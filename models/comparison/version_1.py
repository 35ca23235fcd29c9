"""Takes over what version 1 of `peers` and `expected` stored: a lane of learnt shares, and episodes."""

from math import log
from typing import Any

import numpy as np

from stringwatch.models.comparison.chronic import DRIFT, WEAK, Chronic
from stringwatch.models.comparison.columns import packed
from stringwatch.models.comparison.cusum import Cusum
from stringwatch.models.comparison.findings import SNOW, Finding
from stringwatch.models.comparison.group import Memory
from stringwatch.models.comparison.herald import key_of
from stringwatch.models.comparison.losses import Loss, Shortfall
from stringwatch.models.comparison.outages import Outage
from stringwatch.models.comparison.settings import Settings
from stringwatch.models.comparison.watch import Watch
from stringwatch.models.method import State
from stringwatch.models.tracking.lanes import Lane, strings_of
from stringwatch.schemas import Verdict
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.times import DAY, HOUR
from stringwatch.schemas.verdicts import WHOLE_GROUP

# Made-up days stand in for the hours behind a share. They are a week old, so that they serve at once.
_DAYS, _AGE_DAYS = 6, 8


def latest_lane(state: State) -> tuple[str, list[str], Lane] | None:
    """Its unit and strings too. The state is left without lanes."""
    lanes = [(unit, key, lane) for unit, own in state.pop("lanes", {}).items() for key, lane in own.items()]
    if not lanes:
        return None
    unit, key, lane = max(lanes, key=lambda each: each[2]["time_ns"])
    return unit, strings_of(key), lane


def take_calendar(memory: Memory, lane: Lane, days: int) -> None:
    calendar = memory.calendar
    calendar.time_ns, calendar.step_ns = lane["time_ns"], lane["step_ns"]
    if days and "midnight" in lane:
        noon = np.exp(2j * np.pi * (lane["midnight"] + 12) / 24)
        calendar.noon, calendar.new = (float(noon.real), float(noon.imag)), False
        calendar.first_ns, calendar.due_ns = lane["time_ns"] - (days + 1) * DAY, lane["day_ends_ns"]


def take_shares(watch: Watch, share: Floats, days: Any, peak: float) -> None:
    watch.profile.share[:], watch.profile.usual, watch.profile.peak = share, share.astype(float), peak
    watch.standing.days[:] = days


def take_habits(watch: Watch, habits: Lane, scale: Floats, time_ns: int) -> None:
    """Of the watch's first columns, whose shares it has: their noise, daily dips and best week."""
    count, logs = len(scale), np.log(watch.profile.usual)
    slots = np.flatnonzero(habits["visits"].any(axis=1))
    watch.profile.visits[slots] = 1
    rng = np.random.default_rng(0)
    for day in range(_DAYS if len(slots) and len(logs) > 1 else 0):
        values = np.tile(logs, (len(slots), 1, 1))
        values[:, 0, :count] += rng.normal(0, habits["noise"], (len(slots), count))
        values[:, 0, :count] += day % 2 * np.log(np.maximum(1 - habits["dips"][slots], 0.05))
        hour = (time_ns // DAY - _AGE_DAYS - day) * DAY // HOUR + slots
        watch.history.add(hour, np.full(len(slots), watch.profile.peak / 2), values)
    best = logs.copy()
    best[:count] = np.log(np.fmax(habits["best"], habits["share"]) * scale)
    watch.trend.days[-1, :2] = packed(logs)
    watch.trend.weeks = packed(np.tile(np.stack((best, best, best * np.nan)), (3, 1, 1)))


def take_chronic(memory: Memory, watch: Watch, habits: Lane, named: list[str], watts: float) -> None:
    """`named` are the strings of a group's fault. `watts` is for each unit of output."""
    for column in np.flatnonzero(habits["chronic"]).tolist():
        code, share = int(habits["chronic"][column]) - 1, habits["share"]
        loss = log((np.nanmedian(share), habits["best"][column])[code] / share[column])
        # For a weak string, what it made was kept, and not what it lost.
        lost = np.nan_to_num(habits["chronic_wh"][code, column]) * (1 if code else np.expm1(loss)) / watts
        since_ns = int(habits["chronic_since_ns"][code, column])
        finding = Finding("chronic", (WEAK, DRIFT)[code], since_ns, lost=float(lost))
        watch.chronic[watch.columns[column]] = Chronic(finding, max(loss, 0.0))
        _mark_told(memory, watch.columns[column], finding, named)


def take_episode(
    memory: Memory, watch: Watch, column: str, old: Lane, settings: Settings, named: list[str], watts: float
) -> None:
    lost, share = (old["lost_wh"] or 0.0) / watts, max(old["ratio"], 0) / max(old["count"], 1)
    detail = f"{share:.0%} of {settings.reference}"
    if not old["kind"]:
        if old["zeros"] and not old["faint"]:
            outage = Outage(
                old["zeros_ns"], old["judged_ns"], sudden=True, lost=lost - old["zeros_wh"] / watts
            )
            outage.sure, outage.sure_ns, watch.outages[column] = old["zeros"], old["zeros_ns"], outage
        return
    finding = Finding("outage" if old["out"] else "loss", old["kind"], old["since_ns"], detail, lost)
    if old["out"]:
        watch.outages[column] = Outage(old["since_ns"], old["judged_ns"], finding=finding, lost=lost)
    else:
        size = -log(min(max(share, 0.05), 0.95))
        sums = [Cusum() for _ in settings.hypotheses]
        watch.shortfalls[column] = Shortfall(sums, loss=Loss(finding, size, told_size=size))
    _mark_told(memory, column, finding, named)


def _mark_told(memory: Memory, column: str, finding: Finding, named: list[str]) -> None:
    """On the layer where its incident is."""
    key, strings = key_of(column, finding), memory.strings.columns
    if finding.kind == SNOW:
        memory.herald.snow.append(key)
    string = strings[0] if column == WHOLE_GROUP and len(strings) == 1 else column
    memory.herald.told[SNOW if finding.kind == SNOW else key] = Verdict(
        string=string,
        time_ns=finding.since_ns,
        state="abnormal",
        kind=finding.kind,
        since_ns=finding.since_ns,
        strings=() if string else tuple(named or strings),
        detail=finding.detail,
    )
