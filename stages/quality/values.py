"""Readings that cannot be true: markers, weather out of range, and quantities that contradict each other."""

import numpy as np

from stringwatch.models.tracking.scans import running_peak
from stringwatch.schemas import Readings
from stringwatch.schemas.arrays import Bools, Floats
from stringwatch.schemas.readings import PER_GROUP, PER_STRING
from stringwatch.schemas.sentinels import is_sentinel
from stringwatch.stages.quality.sheet import Sheet

_RANGES = {"irradiance_wm2": (-50, 2000), "temp_module_c": (-60, 120), "temp_air_c": (-70, 70)}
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


def disagreement(sheet: Sheet) -> tuple[Bools, Bools]:
    """Where power is far from voltage times current, and where it is near."""
    product = np.abs(sheet.values["voltage_v"] * sheet.values["current_a"])
    power = np.abs(sheet.output)
    larger = np.maximum(product, power)
    # An open string has its full voltage, so the current meter's offset alone makes tens of watts.
    telling = (larger > 5 * sheet.floor) & ((power >= product) | (np.abs(sheet.values["current_a"]) > 1))
    apart = larger > _DISAGREE * np.minimum(product, power)
    return telling & apart, telling & ~apart
