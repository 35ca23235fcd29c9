"""How far a column is from its normal beside its peers, and how far it usually is, for many groups."""

from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from stringwatch.schemas.arrays import Floats

_FEWEST_ALIKE = 3
_TRIMMED_TO_SIGMA = 1.65  # the mean of the smaller five sixths of normal deviations
# The peers' word is taken a little above their median: a string is low only if most of them say so.
_LOWER, _UPPER = 0.5, 0.66
# A peer that never differs at all is the same meter, such as the voltage of a shared tracker.
_SAME_METER, _DOUBTED = 0.0003, 0.01
_Result = TypeVar("_Result")


class Cases(NamedTuple):
    """Each case is one quantity of one column in one hour."""

    changes: Floats  # (case, peer, alike hour): output over the peer's, now against then, as a logarithm
    doubted: Floats  # (case, peer): 1 where the peer has a fault
    least_noise: Floats  # (case,)


class Residuals(NamedTuple):
    value: Floats  # (case,): negative for a loss, NaN if there is nothing to go by
    noise: Floats


# Work that stops whenever it needs residuals, so that one call can serve many groups.
Asking = Generator[Cases, Residuals, _Result]


def together(jobs: Sequence[Asking[_Result]]) -> list[_Result]:
    results: dict[int, _Result] = {}
    answers: dict[int, Residuals | None] = dict.fromkeys(range(len(jobs)))
    while answers:
        by_peers: dict[int, dict[int, Cases]] = {}
        for number, answer in answers.items():
            try:
                cases = jobs[number].send(answer) if answer else next(jobs[number])
                by_peers.setdefault(cases.changes.shape[1], {})[number] = cases
            except StopIteration as end:
                results[number] = end.value
        answers = {}
        for asked in by_peers.values():
            value, noise = residuals(Cases(*map(np.concatenate, zip(*asked.values(), strict=True))))
            start = 0
            for number, cases in asked.items():
                stop = start + len(cases.changes)
                answers[number], start = Residuals(value[start:stop], noise[start:stop]), stop
    return [results[number] for number in range(len(jobs))]


def residuals(cases: Cases) -> Residuals:
    """Each peer gives its own. Those that have kept closest in such hours count most."""
    change, scatter, count = _against_each(cases.changes)
    least = cases.least_noise[:, None]
    known = count >= _FEWEST_ALIKE
    variance = np.where(known, (scatter**2 + least**2) * (1 + 2 / count) ** 2, 0)
    weight = np.where(known, 1 / (variance + (2 * least) ** 2), 0)
    weight *= np.where((scatter < _SAME_METER) | (cases.doubted > 0), _DOUBTED, 1)
    weight /= weight.sum(axis=1, keepdims=True)
    order = np.arange(len(change))[:, None], np.argsort(change, axis=1)
    above = np.cumsum(weight[order], axis=1)
    part = np.maximum(np.minimum(above, _UPPER) - np.maximum(above - weight[order], _LOWER), 0)
    value = (part * np.where(known, change, 0)[order]).sum(axis=1) / (_UPPER - _LOWER)
    return Residuals(value, np.sqrt((weight**2 * variance).sum(axis=1) / (weight**2).sum(axis=1)))


def _against_each(changes: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of the middle half, the scatter about it, and how many hours there were."""
    ordered, rank = np.sort(changes, axis=2), np.arange(changes.shape[2])
    count = (ordered == ordered).sum(axis=2, keepdims=True)
    outer = (count + 1) // 4
    centre = np.where((rank >= outer) & (rank < count - outer), ordered, 0).sum(axis=2, keepdims=True)
    centre /= count - 2 * outer
    kept = count - count // 6
    scatter = np.where(rank < kept, np.sort(np.abs(ordered - centre), axis=2), 0).sum(axis=2) / kept[..., 0]
    return centre[..., 0], _TRIMMED_TO_SIGMA * scatter, count[..., 0].astype(float)
