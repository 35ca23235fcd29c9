"""A group that makes less than it could on purpose: clipped by its inverter, or curtailed."""

import re
from typing import NamedTuple

import numpy as np

from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.stages.quality.sheet import Sheet

_SAYS_CURTAILED = re.compile(r"curtail|limit|derat|throttl|dispatch|instructed", re.IGNORECASE)
_AT_LIMIT = 0.96  # an inverter's limit is on its AC side
# A plateau: output within the first of its mean, while the irradiance spans the second.
_LEVEL, _SPAN, _FEWEST_ROWS = 0.02, 1.1, 3
_LEAST_WM2 = 200
# Percent of output for each percent of irradiance. A tracker follows even a horizontal sensor by more.
_FOLLOWS = 0.12


class _Plateau(NamedTuple):
    rows: int = 0
    output: float = 0.0  # the mean
    sun: float = 0.0  # the mean
    least: float = 0.0  # sun
    most: float = 0.0
    variance: float = 0.0  # of the sun, summed over the rows
    covariance: float = 0.0  # of sun and output, likewise


def check(
    sheet: Sheet,
    limit_w: float | None,
    status: tuple[str | None, ...] | None,
    light: Floats,
    step: Floats | None,
    at_limit: Bools,
) -> None:
    """`light` is the output over its peak, and `step` that of a coarse meter."""
    total = np.fmax(sheet.output, 0).sum(axis=1)
    if limit_w and sheet.unit == "W":
        sheet.mark("clipped", (total >= _AT_LIMIT * limit_w)[:, None])
    if status and (said := {words for words in set(status) if words and _SAYS_CURTAILED.search(words)}):
        sheet.mark("curtailed", np.array([[words in said] for words in status]))
    flat = at_limit
    if sheet.irradiance is not None:
        span = _span_of_plateau(sheet, np.where(light > 0.05, total, np.nan), sheet.irradiance)
        if step is not None:
            rounding = step * (sheet.output > 0).sum(axis=1) / total
            span *= (1 - rounding / 2) / (1 + rounding)
        flat = flat | (span > _SPAN)
    if flat.any():
        sheet.mark("clipped", (flat & (light >= 0.9))[:, None])
        sheet.mark("curtailed", (flat & (light < 0.9))[:, None])


def _span_of_plateau(sheet: Sheet, total: Floats, irradiance: Floats) -> Floats:
    """The most over the least irradiance in which the output has been level; 0 where it is not."""
    rows, mean, mean_sun, least, most, variance, covariance = sheet.lane.get("level", _Plateau())
    spans = np.zeros(len(total))
    for row, (output, sun) in enumerate(zip(total.tolist(), irradiance.tolist(), strict=True)):
        if sun > _LEAST_WM2 and abs(output - mean) < _LEVEL * mean:
            rows, more_sun = rows + 1, sun - mean_sun
            mean, mean_sun = mean + (output - mean) / rows, mean_sun + more_sun / rows
            variance, covariance = (
                variance + more_sun * (sun - mean_sun),
                covariance + more_sun * (output - mean),
            )
            least, most = min(least, sun), max(most, sun)
            if rows >= _FEWEST_ROWS and covariance * mean_sun < _FOLLOWS * variance * mean:
                spans[row] = most / max(least, 1)
        else:
            rows, mean, mean_sun, least, most, variance, covariance = 1, output, sun, sun, sun, 0.0, 0.0
    sheet.lane["level"] = _Plateau(rows, mean, mean_sun, least, most, variance, covariance)
    return spans
