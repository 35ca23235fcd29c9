"""Readings that repeat exactly: clipping, curtailment, or a sensor that has stopped."""

import numpy as np

from stringwatch.models.tracking.scans import previous, running_sum
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.stages.quality.sheet import Sheet

# Shares of the string's peak. The least is a meter's offset, or the last watt of the day held all night.
_LEAST, _HIGH, _AT_LIMIT = 0.02, 0.1, 0.95
# No inverter clips for half a day, and no night in which a low value is held lasts twenty hours.
_HIGH_H, _LOW_H = 12.0, 20.0
# Loggers that report only changes hold a value for an hour or two under an even sky.
_CONTRADICTED_H = 3.0
_MOVED, _FEWEST_CHANGES = 1.1, 3
_FEWEST_STEPS = 2.5  # a coarse meter may rest on a lower one for a whole dull day


def check(sheet: Sheet, peak: Floats, step: Floats | None, held: Bools) -> None:
    """`step` is that of a coarse meter, and `held` marks the rows at a limit that is known."""
    output, lane = sheet.output, sheet.lane
    before = previous(output, lane["last"])
    changed = output != before
    least = np.maximum(_LEAST * peak, _LEAST / 2 * peak.max(axis=1, keepdims=True))
    flat = ~changed & (output > np.maximum(least, np.where(sheet.settled, 0, sheet.floor)[:, None]))
    flat &= ~sheet.daily[:, None]
    if step is not None:  # a peer that stops or returns is no change of light
        leapt = (np.minimum(output, before) <= 0) & (np.maximum(output, before) > 1.5 * step[:, None])
        flat &= ~(leapt.any(axis=1) & (step > 0))[:, None]

    # The light is the irradiance or else the group's output, and it counts only while it keeps changing.
    if sheet.irradiance is None:
        light, lively = np.fmax(output, 0).sum(axis=1), (changed & (output > 0)).any(axis=1)
    else:
        light = np.maximum(sheet.irradiance, 0)
        lively = np.abs(light - previous(light, lane["last_light"])) > 0
    changes = running_sum(lively, lane["changes"])
    lane["changes"], lane["last_light"] = float(changes[-1]), float(light[-1])
    now = np.column_stack((sheet.age_h, light, changes))
    if not flat.any() and not sheet.alarms.watching("stuck_sensor"):
        lane["flat_from"][:], lane["flat_ns"][:] = now[-1, :, None], sheet.time_ns[-1]
        return

    start = np.maximum.accumulate(np.where(flat, -1, np.arange(len(output))[:, None]))
    then = np.where(start[:, None] < 0, lane["flat_from"], now[start].transpose(0, 2, 1))
    since_ns = np.where(start < 0, lane["flat_ns"], sheet.time_ns[start])
    lane["flat_from"], lane["flat_ns"] = then[-1].copy(), since_ns[-1].copy()
    flat_h, swing = sheet.age_h[:, None] - then[:, 0], light[:, None] / then[:, 1]
    if sheet.irradiance is None:
        # Against the others alone, without the flat string's own part of the sum.
        swing = (light[:, None] - output) / (then[:, 1] - output)
    belied = (
        flat & (changes[:, None] - then[:, 2] >= _FEWEST_CHANGES) & ((swing > _MOVED) | (swing < 1 / _MOVED))
    )
    belied &= ~held[:, None]
    high, together = output > _HIGH * peak, (flat | ~(output > least)).all(axis=1, keepdims=True)
    if step is not None:
        belied &= _beyond_rounding(sheet, step[:, None], light[:, None], then[:, 1])
        high &= output > _FEWEST_STEPS * step[:, None]
    # More light does not move a string that is held at a limit; much less light must.
    at_limit = output >= _AT_LIMIT * peak
    contradicted = belied & high & ((swing < 0.25) | ((swing > 2) & ~at_limit & ~together))
    stuck = flat & (flat_h >= np.where(high, _HIGH_H, _LOW_H)) | contradicted & (flat_h >= _CONTRADICTED_H)

    evidence = np.where(stuck, 1.0, np.where(changed & np.isfinite(output), -1.0, 0))
    sheet.alarms.weigh("stuck_sensor", sheet.time_ns, evidence, since_ns)
    limited = belied & ~stuck & (swing > 0.5)
    sheet.mark("clipped", limited & at_limit)
    sheet.mark("curtailed", limited & ~at_limit & together & high)
    sheet.refuse("stuck", stuck | belied & ~(limited & (at_limit | together & high)))


def _beyond_rounding(sheet: Sheet, step: Floats, light: Floats, light_then: Floats) -> Bools:
    """Whether the light has moved by more than one step of the meter could hide."""
    output, blur = sheet.output, np.zeros(1)
    if sheet.irradiance is None:  # the others are rounded too
        light, light_then, blur = light - output, light_then - output, step * (output.shape[1] - 1) / 2
    swing = (np.maximum(light, light_then) - blur) / (np.minimum(light, light_then) + blur)
    return np.asarray((step == 0) | (swing > _MOVED * (output + step) / (output - step / 2)))
