"""What one sweep shows: the network's state, narrowed by what four key points cannot carry."""

import math

import msgspec
import numpy as np

from stringwatch.models.psobp.healthy import TRAINED_C, TRAINED_WM2, Healthy
from stringwatch.models.psobp.keypoints import KeyPoints
from stringwatch.models.psobp.model import AGEING, HEAT, SHADE, STATES, Classifier
from stringwatch.schemas import BadInput
from stringwatch.schemas.arrays import Floats
from stringwatch.schemas.plant import Design

SHORTED = "modules_out"
_COOL = 0.975  # of open-circuit voltage: the mildest overheating takes more
# A datasheet, a tracer and two sensors do not agree more closely than this on the curve's shape and height.
_LEAST_LOSS, _LEAST_DIMMING = 0.06, 0.1
# No datasheet says how much a module loses in dim light: allow this much more for each fall by a factor e.
_DIM_LOSS, _BRIGHT_WM2 = 0.06, 700


class Finding(msgspec.Struct, frozen=True, array_like=True):
    faults: tuple[str, ...]
    score: float | None
    modules_out: int | None
    measured_w: float
    expected_w: float
    current: float  # at short circuit, over a healthy string's
    irradiance_wm2: float
    blind_to: tuple[str, ...]  # faults that cannot show, for want of a sensor


def diagnose(
    classifier: Classifier,
    design: Design,
    points: KeyPoints,
    irradiance_wm2: float | None,
    temp_c: float | None,
) -> Finding:
    """Raises BadInput, with the reason, where the answer is unknown."""
    irradiance_wm2, temp_c = (
        None if x is None or math.isnan(x) else float(x) for x in (irradiance_wm2, temp_c)
    )
    series = design.modules or 1
    size = np.array([series, design.parallel, series * design.parallel, series])
    one = np.array([points.v_oc, points.i_sc, points.p_mp, points.v_mp]) / size
    light, temp = classifier.healthy.conditions(one[0], one[1], irradiance_wm2, temp_c)
    for value, (low, high), unit in ((light, TRAINED_WM2, "W/m²"), (temp, TRAINED_C, "°C")):
        if not low <= value <= high:
            raise BadInput(f"{value:.4g} {unit} is outside the trained range, {low:g} to {high:g} {unit}")
    healthy = classifier.healthy.at(light, temp)
    ratios = one / healthy
    faults: tuple[str, ...]
    out = round((1 - ratios[0]) * series)
    if out and temp_c is not None and not points.stepped and _shrunk(classifier.healthy, light, temp, ratios):
        faults, score, modules_out = (SHORTED,), None, out * design.parallel
    elif temp_c is None and ratios[0] < 1 - _LEAST_LOSS and not points.stepped:
        # Even the hottest string has more voltage. How many are out depends on how hot this one is.
        faults, score, modules_out = (SHORTED,), None, None
    else:
        (faults, score), modules_out = _state(classifier, ratios, points.stepped, light), None
    blind_to = (SHADE,) * (irradiance_wm2 is None) + (HEAT, SHORTED) * (temp_c is None)
    expected_w = float(healthy[2] * size[2])
    return Finding(faults, score, modules_out, points.p_mp, expected_w, float(ratios[1]), light, blind_to)


def _shrunk(healthy: Healthy, light: float, temp: float, ratios: Floats) -> bool:
    """Shorted modules leave the curve's shape alone; the network takes them for heat, which rounds it."""
    v_oc, i_sc, p_mp, v_mp = ratios
    if v_oc > 1 - _LEAST_LOSS or abs(i_sc - 1) > _LEAST_DIMMING:
        return False
    fall = (healthy.at(light, TRAINED_C[0]) - healthy.at(light, TRAINED_C[1])) / healthy.at(light, temp)
    by_heat = (1 - v_oc) * (fall[3] / fall[0] - 1)
    offsets = np.array([p_mp / i_sc, v_mp]) - v_oc
    return bool(offsets.mean() > -min(by_heat / 2, 0.04) and offsets.max() < 0.03)


def _state(
    classifier: Classifier, ratios: Floats, stepped: bool, light: float
) -> tuple[tuple[str, ...], float]:
    if (scores := classifier.scores(ratios)) is None:
        shares = ", ".join(f"{ratio:.0%}" for ratio in ratios)
        raise BadInput(f"Voc, Isc, Pm and Vm are {shares} of a healthy string's, which fits no trained state")
    dimmed = ratios[1] < 1 - _LEAST_DIMMING
    allowed = _LEAST_LOSS + _DIM_LOSS * max(0.0, math.log(_BRIGHT_WM2 / light))
    if not dimmed and ratios[2] / ratios[1] > 1 - allowed:
        return (), float(scores[0].clip(0, 1))
    if ratios[0] > _COOL:
        scores = np.where([HEAT in state for state in STATES], -np.inf, scores)
    # Bypassed modules and added resistance move the key points alike, but only the first makes a step.
    if stepped:
        scores = np.where([SHADE in state for state in STATES], scores, -np.inf)
    elif not dimmed:
        scores[STATES.index((SHADE, AGEING))] = -np.inf
    return STATES[scores.argmax()], float(scores.max().clip(0, 1))
