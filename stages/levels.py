"""What the window and quality stages tell the incident stage: each string's latest power."""

import numpy as np

from stringwatch.schemas import Readings, Verdict, Windows
from stringwatch.schemas.frames import CURRENT, VOLTAGE
from stringwatch.schemas.verdicts import Verdicts

INCIDENTS = "incidents"
QUALITY = "quality"
WINDOW = "window"


def mean_power_w(windows: Windows) -> list[float | None]:
    channels, mean = windows.channels, windows.mean
    if VOLTAGE not in channels or CURRENT not in channels:
        return []
    totals = np.vecdot(mean[:, channels.index(VOLTAGE)], mean[:, channels.index(CURRENT)]).tolist()
    return [total / mean.shape[2] for total in totals]


def window_levels(windows: Windows) -> Verdicts:
    return Verdicts(
        group=windows.group,
        method=WINDOW,
        model="",
        input="windows",
        through_ns=windows.end_ns,
        strings=windows.strings,
        power_w=mean_power_w(windows),
    )


def quality_levels(raw: Readings, clean: Readings | None, verdicts: list[Verdict]) -> Verdicts:
    return Verdicts(
        group=raw.group,
        method=QUALITY,
        model="",
        input="clean",
        through_ns=clean.end_ns if clean else 0,
        verdicts=verdicts,
        strings=(clean or raw).strings,
        power_w=clean.power_w[-1].tolist() if clean and clean.power_w is not None else [],
        backfill=raw.backfill,
    )
