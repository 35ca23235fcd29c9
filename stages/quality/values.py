"""Readings that cannot be true: markers, values out of range, and quantities that contradict each other."""

import numpy as np

from stringwatch.models.tracking.scans import previous, running_peak
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.readings import PER_GROUP, PER_STRING
from stringwatch.schemas.sentinels import is_sentinel
from stringwatch.stages.quality.sheet import Sheet

_RANGES = {"irradiance_wm2": (-50, 2000), "temp_module_c": (-60, 120), "temp_air_c": (-70, 70)}
# Cloud edges and frost together lift a string to about one and a half times its nameplate.
_OVER_NAMEPLATE = 2
# A clear day can follow a month in which the best day gave a thirtieth of it.
_OVER_PEAK = 100
# Power and V x I are often sampled at different moments.
_DISAGREE = 3


def take(block: Readings, sheet: Sheet) -> None:
    """Copy the block's quantities into the sheet, without their markers."""
    for name in PER_STRING:
        if (values := getattr(block, name)) is not None:
            sheet.values[name] = np.array(values, np.float64, order="C")
    markers = {name: is_sentinel(getattr(block, name)) for name in sheet.values}
    for name, where in markers.items():
        sheet.values[name][where] = np.nan
    for name in PER_GROUP:
        if (values := getattr(block, name)) is not None:
            low, high = _RANGES[name]
            good = (values >= low) & (values <= high)
            sheet.values[name] = np.where(good, values, np.nan)
            if bad := len(good) - int(np.count_nonzero(good)):
                sheet.counts[f"missing_{name}"] += bad
    if not sheet.unit:
        return
    if "voltage_v" in markers and "current_a" in markers:
        product = sheet.values["voltage_v"] * sheet.values["current_a"]
        power = sheet.values.get("power_w", product)
        sheet.values["power_w"] = np.where(np.isnan(power), product, power)
    if (missing := np.isnan(sheet.output)).any():
        sheet.mark("missing", missing)
        sheet.mark("sentinel", missing & np.logical_or.reduce(list(markers.values())))


def without_markers(keyed: dict[str, Floats], sheet: Sheet) -> dict[str, Floats]:
    clean = {}
    for key, values in keyed.items():
        markers = is_sentinel(values)
        clean[key] = np.where(markers, np.nan, values) if markers.any() else values
        sheet.counts["sentinel"] += int(markers.sum())
    return clean


def refuse_unreachable(sheet: Sheet) -> None:
    """No power beside a current that the string has never carried is a device that did not answer."""
    if sheet.unit != "W" or (current := sheet.values.get("current_a")) is None:
        return
    power, lane = sheet.output, sheet.lane
    usual, lane["current_peak"] = running_peak(
        np.where(power > 0, current, 0), sheet.age_h, lane["current_peak"]
    )
    odd = (power == 0) & (current > 1)
    if odd.any():
        # With a voltage to go by, the usual current is a short circuit or a broken power reading instead.
        if (voltage := sheet.values.get("voltage_v")) is not None:
            odd &= np.isnan(voltage) | (current > 2 * usual)
        sheet.refuse("unreachable", odd)


def refuse_implausible(sheet: Sheet) -> None:
    output, lane = sheet.output, sheet.lane
    # The second highest, for two rows running: one wild meter or one wild row does not raise it.
    second = np.sort(np.fmax(output, 0), axis=1)[:, -min(2, output.shape[1])]
    sustained = np.minimum(second, previous(second, lane["second"]))
    peak, mark = running_peak(sustained, sheet.age_h, lane["second_peak"])
    lane["second"], lane["second_peak"] = float(second[-1]), float(mark)
    learnt = np.where(sheet.settled & (peak > sheet.floor), _OVER_PEAK * peak, np.inf)
    limit = np.where(np.isnan(sheet.rating), learnt[:, None], _OVER_NAMEPLATE * sheet.rating)
    wild = np.abs(output) > limit
    if wild.any() or sheet.alarms.watching("implausible_value"):
        # It takes a clean day to clear, so that a meter that spikes now and then is one incident.
        calm = np.where(np.isnan(output), 0, -sheet.hours[:, None] / 24)
        sheet.alarms.weigh("implausible_value", sheet.time_ns, np.where(wild, 1, calm))
        sheet.refuse("implausible_value", wild)


def disagreement(sheet: Sheet) -> tuple[Bools, Bools]:
    """Where power is far from voltage times current, and where it is near."""
    product = np.abs(sheet.values["voltage_v"] * sheet.values["current_a"])
    power = np.abs(sheet.output)
    larger = np.maximum(product, power)
    # An open string has its full voltage, so the current meter's offset alone makes tens of watts.
    telling = (larger > 5 * sheet.floor) & ((power >= product) | (np.abs(sheet.values["current_a"]) > 1))
    apart = larger > _DISAGREE * np.minimum(product, power)
    return telling & apart, telling & ~apart
