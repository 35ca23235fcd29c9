"""What a run of low hours says: how much is lost, whether steadily, and of voltage or of current."""

from collections.abc import Sequence
from math import exp, nan
from statistics import median
from typing import NamedTuple

import msgspec

from stringwatch.schemas.verdicts import Location

# Modules of 60 and 72 cells run at 30 to 41 V, and have three bypass diodes.
_USUAL_MODULE_V, _DIODES = 35.0, 3
_STEADY_SHARE = 0.2  # of the loss, by which its hours may differ beyond their noise
_STEADY_MOST = 0.09  # however large or noisy it is
_FEWEST_CLEAR = 6
_LEAST_VOLTAGE_LOSS = 0.008  # half of one diode in twenty modules
_DEEP, _DULL_LIGHT, _COVERED_LIGHT = 0.33, 0.2, 0.04


class Hour(msgspec.Struct, array_like=True):
    """One column's. Residuals are NaN where they are not known."""

    time_ns: int
    residual: float
    noise: float
    voltage_residual: float
    voltage_noise: float
    volts: float
    made: float  # output times hours
    lasted_h: float
    light: float

    def of(self, voltage: bool) -> tuple[float, float]:
        return (self.voltage_residual, self.voltage_noise) if voltage else (self.residual, self.noise)

    def lost(self, voltage: bool) -> float:
        residual = self.of(voltage)[0]
        return self.made * (exp(-residual) - 1) if residual == residual else 0.0


class Size(NamedTuple):
    loss: float  # NaN if no hour tells
    steady: bool


def size(hours: Sequence[Hour], voltage: bool) -> Size:
    """Snow and shade change from hour to hour. A fault in the wiring takes the same share of each."""
    known = [pair for hour in hours if (pair := hour.of(voltage))[0] == pair[0]]
    if not known:
        return Size(nan, False)
    loss = -median(residual for residual, _ in known)
    # Dawn and dusk are uneven anyway.
    clear = sorted(known, key=lambda pair: pair[1])[: max(_FEWEST_CLEAR, 2 * len(known) // 3)]
    misses = sum(
        abs(residual + loss) > min(_STEADY_SHARE * abs(loss) + 1.5 * noise, _STEADY_MOST)
        for residual, noise in clear
    )
    return Size(loss, 4 * misses <= len(clear))


def looks_like_snow(hours: Sequence[Hour], loss: float, steady: bool) -> bool:
    """A steady loss does only while the reference too is dim, as it is under snow or snow clouds."""
    light = sum(hour.light for hour in hours) / len(hours)
    return not steady or light < (_DULL_LIGHT if loss > _DEEP else _COVERED_LIGHT)


def cause(hours: Sequence[Hour], loss: float, modules: int | None) -> tuple[str, Location | None, str]:
    """The kind, the place and a few words on it. `modules` is the string's length, if it is known."""
    fall, steady = size(hours, voltage=True)
    if fall != fall:
        return "power_loss", None, ""
    if fall < max(loss / 2, _LEAST_VOLTAGE_LOSS):
        return "power_loss", Location(channel="current"), "; the current fell, not the voltage"
    volts = median(hour.volts for hour in hours if hour.volts == hour.volts) * exp(fall)
    share = 1 - exp(-fall)
    words = f"; the voltage fell by {share * volts:.0f} V"
    if not steady:
        return "power_loss", Location(channel="voltage"), f"{words}, unevenly"
    diodes = max(1, round(_DIODES * share * (modules or volts / _USUAL_MODULE_V)))
    words += ", as with" if modules else ", as with about"
    if diodes < _DIODES:
        return "bypass_diode", Location(channel="voltage"), f"{words} {_counted(diodes, 'bypass diode')} on"
    out = round(diodes / _DIODES)
    return "modules_out", Location(modules=out, channel="voltage"), f"{words} {_counted(out, 'module')} out"


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
