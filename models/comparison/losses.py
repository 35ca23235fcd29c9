"""Follows one column's shortfall hour by hour, from the first suspicion to recovery."""

from collections.abc import Sequence
from math import exp
from typing import NamedTuple

import msgspec

from stringwatch.models.comparison import diagnosis
from stringwatch.models.comparison.cusum import Cusum, evidence
from stringwatch.models.comparison.diagnosis import Hour
from stringwatch.models.comparison.findings import SNOW, Finding, Newsreel
from stringwatch.models.comparison.pace import worth
from stringwatch.models.comparison.settings import ALARM, RECOVERY, SUSPECT, Hypothesis, Settings
from stringwatch.schemas.times import DAY, HOUR

_TRAIL_HOURS, _SIZE_HOURS = 60, 12  # that are kept, and that a loss is measured over
# A slight loss of output or of voltage waits so long, since most are gone after a day or two of heat or haze.
_SLIGHT, _SLIGHT_VOLTAGE, _SLIGHT_NS = 0.08, 0.03, 4 * DAY
_FROST_NS = 28 * HOUR  # in the cold every loss waits for the next day, which frost and light snow do not
_STALE_NS = 7 * DAY  # without a judged hour, after which a suspicion is dropped
_SMALL = 0.15  # such a loss hides in some hours of most days, so its end needs more evidence
# News of an open loss: it has grown by the first, or shrunk by the factor.
_FURTHER, _SHRUNK = 0.07, 1.5
# After so long, a steady loss is allowed for, so that the seasons are learnt again.
_SETTLED_NS, _MOST_SETTLED = 28 * DAY, 3


class Loss(msgspec.Struct, omit_defaults=True):
    finding: Finding
    size: float
    of_voltage: bool = False
    steady: bool = True  # when it was found, or at any time since
    told_size: float = 0.0
    bare_h: int = 0  # hours since it was last cold
    back: Cusum = msgspec.field(default_factory=Cusum)
    back_lost: float = 0.0

    def is_over(self, weight: float, hour: Hour, lost: float, threshold: float) -> bool:
        """`weight` is this hour's evidence of recovery."""
        if not self.back.score:
            self.back_lost = self.finding.lost
        self.finding.lost += lost
        return self.back.add(weight * worth(hour.lasted_h), hour.time_ns) >= threshold

    def has_settled(self, now_ns: int) -> bool:
        old = now_ns - self.finding.since_ns >= _SETTLED_NS
        return old and self.steady and not self.back.score and self.finding.kind != SNOW


class Context(NamedTuple):
    settings: Settings
    reel: Newsreel
    now_ns: int
    cold: bool
    familiar: bool  # the season has been seen before
    modules: int | None

    def could_be_snow(self, hours: list[Hour], size: float, steady: bool) -> bool:
        return self.settings.snow_lies_evenly or diagnosis.looks_like_snow(hours, size, steady)


class Shortfall(msgspec.Struct, omit_defaults=True):
    sums: list[Cusum]  # one for each hypothesis
    trail: list[Hour] = []
    loss: Loss | None = None
    partial: Loss | None = None  # in some hours of the day only
    settled: list[Loss] = []
    spoilt: tuple[int, int] | None = None  # times that must not be learnt

    def is_quiet(self) -> bool:
        return not (self.losses() or self.spoilt or any(each.score for each in self.sums))

    def losses(self) -> list[Loss]:
        return [each for each in (*self.settled, self.loss, self.partial) if each]

    def suspected_ns(self, settings: Settings) -> int | None:
        pairs = zip(self.sums, settings.hypotheses, strict=True)
        begun = [own.since_ns for own, each in pairs if own.score >= SUSPECT and each.share_of_hours == 1]
        return min(begun, default=None)

    def handicap(self, voltage: bool) -> float:
        return sum(each.size for each in self.settled if each.of_voltage or not voltage)

    def step(self, hour: Hour, weights: Sequence[float], context: Context) -> None:
        """`weights` are the hour's evidence for each hypothesis."""
        if self.trail and hour.time_ns - self.trail[-1].time_ns > _STALE_NS:
            self.trail, self.sums = [], [Cusum() for _ in self.sums]
        self.trail = [*self.trail[1 - _TRAIL_HOURS :], hour]
        if self.settled:
            self._follow_settled(hour, context)
        if self.loss:
            self._follow_loss(self.loss, hour, context)
            return
        raised = []
        for own, each, weight in zip(self.sums, context.settings.hypotheses, weights, strict=True):
            if each.share_of_hours < 1 and self.partial:
                lost = hour.lost(False) * (weight > 0)
                if self.partial.is_over(-weight, hour, lost, ALARM):
                    self.partial = _ended(self.partial, context.reel, context.now_ns)
            elif own.add(weight, hour.time_ns) >= ALARM and self._has_lasted(own, each, context):
                raised.append((each.share_of_hours < 1, own.since_ns, each))
        if raised:
            partial, since_ns, hypothesis = min(raised)
            hours = [each for each in self.trail if each.time_ns >= since_ns]
            (self._open_partial if partial else self._open)(hours, hypothesis, context)

    def end_stretch(self, now_ns: int, may_settle: bool) -> None:
        loss, self.spoilt = self.loss, None
        begun = [each.since_ns for each in self.sums if each.score]
        if not loss:
            self.trail = [hour for hour in self.trail if hour.time_ns >= min(begun, default=now_ns)]
        elif may_settle and loss.has_settled(now_ns) and len(self.settled) < _MOST_SETTLED:
            self.settled.append(loss)
            self.loss, self.trail = None, []

    def dismiss(self, reel: Newsreel, now_ns: int) -> None:
        """What was seen lately was no loss after all."""
        for loss in filter(None, (self.loss, self.partial)):
            reel.end(now_ns, loss.finding, now_ns, 0.0)
        self.loss, self.partial, self.sums = None, None, [Cusum() for _ in self.sums]

    def end_settled(self, reel: Newsreel, now_ns: int) -> None:
        """For a loss that went away too slowly for its end to be seen."""
        finding = self.settled.pop().finding
        reel.tell(now_ns, finding, now_ns)

    def _has_lasted(self, own: Cusum, hypothesis: Hypothesis, context: Context) -> bool:
        own.score = min(own.score, ALARM + 1)  # so that it falls back at once if the loss goes
        hours = [hour for hour in self.trail if hour.time_ns >= own.since_ns]
        slight = _SLIGHT_VOLTAGE if hypothesis.of_voltage else _SLIGHT
        lasted_ns = context.now_ns - own.since_ns
        if context.cold and lasted_ns < _FROST_NS and not context.settings.snow_lies_evenly:
            return False
        lasted = lasted_ns >= _SLIGHT_NS and context.settings.slight_losses
        return lasted or diagnosis.size(hours, hypothesis.of_voltage).loss > slight

    def _open(self, hours: list[Hour], hypothesis: Hypothesis, context: Context) -> None:
        size, steady = diagnosis.size(hours, hypothesis.of_voltage)
        finding = Finding("loss", "", hours[0].time_ns)
        if self.partial:  # its hours are paid for already
            context.reel.tell(context.now_ns, self.partial.finding, context.now_ns)
        else:
            finding.lost = sum(hour.lost(hypothesis.of_voltage) for hour in hours)
        self.loss, self.partial = Loss(finding, max(size, 0.0), hypothesis.of_voltage, steady), None
        self.sums = [Cusum() for _ in self.sums]
        finding.kind = _snow_or_not(hours, size, steady, context)
        self._state(self.loss, hours, context)
        self._spoil(finding.since_ns, context)

    def _open_partial(self, hours: list[Hour], hypothesis: Hypothesis, context: Context) -> None:
        """Where the season is new, nothing tells it from shade that comes every year."""
        low = [hour for hour in hours if hour.residual < -hypothesis.loss / 3] or hours
        size, lasted_h = diagnosis.size(low, False).loss, sum(hour.lasted_h for hour in hours)
        lost, made = sum(hour.lost(False) for hour in low), sum(hour.made for hour in hours)
        detail = f"{exp(-size):.0%} of {context.settings.reference}, in some hours of the day"
        kind = "intermittent_loss" if context.familiar else "shade"
        watts = made / lasted_h, (made + lost) / lasted_h
        finding = Finding("partial", kind, hours[0].time_ns, detail, lost, *watts)
        self.partial = Loss(finding, size)
        for own, each in zip(self.sums, context.settings.hypotheses, strict=True):
            own.score *= each.share_of_hours == 1
        context.reel.tell(context.now_ns, finding)

    def _follow_loss(self, loss: Loss, hour: Hour, context: Context) -> None:
        residual, noise = hour.of(loss.of_voltage)
        self._spoil(hour.time_ns, context)
        if residual != residual:
            return
        # Recovery is a return to normal, and not just a smaller loss.
        least = min(each.loss for each in context.settings.hypotheses if each.of_voltage == loss.of_voltage)
        weight = -float(evidence(residual, noise, min(loss.size, max(least, 4 * noise)), 1.0))
        if loss.is_over(weight, hour, hour.lost(loss.of_voltage), RECOVERY if loss.size > _SMALL else ALARM):
            self.loss = _ended(loss, context.reel, context.now_ns)
            return
        loss.bare_h = 0 if context.cold else loss.bare_h + round(worth(hour.lasted_h))
        hours = [each for each in self.trail[-_SIZE_HOURS:] if each.time_ns >= loss.finding.since_ns]
        if loss.back.score or len(hours) < _SIZE_HOURS:
            return
        size, steady = diagnosis.size(hours, loss.of_voltage)
        if not size > least / 2:
            return
        if steady and not loss.steady:
            loss.steady = True
            self._spoil(loss.finding.since_ns, context)
        loss.size += (size - loss.size) / _SIZE_HOURS
        if loss.finding.kind == SNOW:
            if loss.bare_h >= _SIZE_HOURS or not context.could_be_snow(hours, size, steady):
                context.reel.end(context.now_ns, loss.finding, context.now_ns, 0.0)
                loss.finding.kind, loss.size = "", size
                self._state(loss, hours, context)
        elif steady and size > loss.told_size + _FURTHER:
            self._deepen(loss, hours, size, context)
        elif steady and size < loss.told_size / _SHRUNK:
            loss.size = size
            self._state(loss, hours, context)

    def _deepen(self, loss: Loss, hours: list[Hour], size: float, context: Context) -> None:
        """A further loss is news. It takes over, with the hours in which it showed."""
        hours = [each for each in hours if each.of(loss.of_voltage)[0] < -(size + loss.told_size) / 2]
        lost = sum(each.lost(loss.of_voltage) for each in hours)
        self.loss = Loss(
            Finding("loss", _snow_or_not(hours, size, True, context), hours[0].time_ns, lost=lost),
            size,
            loss.of_voltage,
        )
        self._state(self.loss, hours, context)
        # Verdicts of one instant would cancel each other.
        context.reel.end(context.now_ns - 1, loss.finding, hours[0].time_ns, loss.finding.lost - lost)

    def _follow_settled(self, hour: Hour, context: Context) -> None:
        made = hour.made
        for loss in reversed(list(self.settled)):
            residual, noise = hour.of(loss.of_voltage)
            weight = float(evidence(-residual, noise, loss.size, 1.0)) if residual == residual else 0.0
            lost = made * (exp(loss.size) - 1)
            made += lost
            if loss.is_over(weight, hour, lost, ALARM):
                self.settled.remove(loss)
                self._spoil(loss.back.since_ns, context)
                _ended(loss, context.reel, context.now_ns)
                return

    def _state(self, loss: Loss, hours: list[Hour], context: Context) -> None:
        finding, whole = loss.finding, diagnosis.size(hours, False).loss
        kind, place, words = diagnosis.cause(hours, loss.size if loss.of_voltage else whole, context.modules)
        if finding.kind != SNOW:
            finding.kind, finding.location = kind, place
        finding.detail = f"{exp(-loss.size):.0%} of {context.settings.reference}{words}"
        lasted_h = sum(hour.lasted_h for hour in hours)
        finding.measured = sum(hour.made for hour in hours) / lasted_h
        finding.expected = finding.measured + sum(hour.lost(loss.of_voltage) for hour in hours) / lasted_h
        loss.told_size = loss.size
        context.reel.tell(context.now_ns, finding)

    def _spoil(self, from_ns: int, context: Context) -> None:
        """What comes and goes with the sun is learnt, unless it is snow."""
        loss = self.loss
        if loss is None or loss.steady or loss.finding.kind == SNOW or not context.settings.shade_is_learnt:
            until_ns = context.now_ns + (DAY if loss is None else -HOUR // 2)
            self.spoilt = min(from_ns, self.spoilt[0]) if self.spoilt else from_ns, until_ns


def _snow_or_not(hours: list[Hour], size: float, steady: bool, context: Context) -> str:
    return SNOW if context.cold and context.could_be_snow(hours, size, steady) else ""


def _ended(loss: Loss, reel: Newsreel, now_ns: int) -> Loss | None:
    reel.end(now_ns, loss.finding, loss.back.since_ns, loss.back_lost)
    return None
