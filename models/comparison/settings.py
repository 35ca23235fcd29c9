"""What differs between the comparisons, and the limits that they share.

Light is a share of the reference's peak. A loss is the logarithm of normal over measured output.
"""

from dataclasses import dataclass, replace
from functools import cache
from math import inf
from typing import NamedTuple

# Under this light, an inverter's own needs and a meter's offset outweigh any loss.
LEAST_LIGHT = 0.015
# A CUSUM's thresholds, in natural logarithms of a likelihood ratio.
SUSPECT, ALARM, RECOVERY = 3.0, 9.0, 5.0


class Hypothesis(NamedTuple):
    """A fault that a CUSUM looks for. Each also responds to losses well above and below its own."""

    loss: float
    most: float  # evidence from one hour, so that nothing raises an alarm in less than ALARM / most hours
    of_voltage: bool = False
    share_of_hours: float = 1.0  # in which the loss shows


@dataclass(frozen=True)
class Settings:
    reference: str  # in words
    hypotheses: tuple[Hypothesis, ...]
    least_noise: float  # of an hour: a quiet fortnight says little of the next
    faint_light: float  # from here, a reading of nothing counts if it lasts
    sure_light: float  # and from here at once
    bare_light: float  # normal output in this light shows that no snow lies
    least_drift: tuple[float, float] | None  # year on year, and while the seasons are not known
    # In the logarithm of the light. Beside other strings, dull weeks say nothing of the first sunny day.
    other_sky: float = 0.8
    # How much duller than the alike hours one may be and still be judged. Up to that, it adds to the noise.
    most_duller: float | None = None
    most_noise: float = inf  # of an hour that is judged
    slight_losses: bool = True  # are told, if they last
    shade_is_learnt: bool = False  # else an uneven loss is kept out of the normal, like a steady one
    snow_lies_evenly: bool = False  # the reference is not under it, so a steady loss may be snow too


AMONG_STRINGS = Settings(
    reference="what its peers suggest",
    hypotheses=(
        Hypothesis(0.055, 1.0),
        Hypothesis(0.2, 1.5),
        Hypothesis(0.6, 2.25),
        Hypothesis(0.5, 2.0, share_of_hours=0.2),
        # One bypass diode of twenty modules, and one module of ten.
        Hypothesis(0.017, 1.0, of_voltage=True),
        Hypothesis(0.1, 1.5, of_voltage=True),
    ),
    least_noise=0.006,
    faint_light=0.03,
    sure_light=0.12,
    bare_light=0.025,
    least_drift=(0.04, 0.06),
    shade_is_learnt=True,
)
# Other inverters have their own limits and faults, which this group is not told of.
AMONG_GROUPS = Settings(
    reference="what the site's other groups suggest",
    hypotheses=(Hypothesis(0.11, 0.75), Hypothesis(0.25, 1.0), Hypothesis(0.7, 1.5)),
    least_noise=0.015,
    faint_light=0.08,
    sure_light=0.15,
    bare_light=inf,  # that a whole group fell suddenly is seen in its own output
    least_drift=None,
    most_noise=0.06,  # beyond it they face different ways, and the next sky or season may part them further
)
_GUESS = "; the energy lost is a guess from its own last days"
BY_HABIT = replace(AMONG_GROUPS, reference=f"the usual output at this hour{_GUESS}")
# A sensor stands in one place, and a loss must outlast a spell of curtailment, which can look the same.
AGAINST_IRRADIANCE = Settings(
    reference="what the irradiance suggests",
    hypotheses=(Hypothesis(0.2, 1.1), Hypothesis(0.7, 1.3)),
    least_noise=0.02,
    faint_light=0.05,
    sure_light=0.15,
    bare_light=0.3,
    least_drift=(0.06, 0.1),
    other_sky=inf,
    # A sensor in another plane than the array's gives a lower ratio under cloud. A clearer sky raises it.
    most_duller=0.3,
    snow_lies_evenly=True,
)


# A day's sum hides shade and the angle of the sun, which part sound strings by several percent for weeks.
_LEAST_DAILY_LOSS, _LEAST_DAILY_NOISE = 0.11, 0.015


@cache
def for_days(settings: Settings) -> Settings:
    """The same comparison on daily values, which have no dawn, no sudden fall and no hours of shade."""
    hypotheses = (
        each._replace(loss=max(each.loss, _LEAST_DAILY_LOSS), most=each.most * (each.share_of_hours == 1))
        for each in settings.hypotheses
    )
    return replace(
        settings,
        hypotheses=tuple(hypotheses),
        slight_losses=False,
        least_noise=max(settings.least_noise, _LEAST_DAILY_NOISE),
        faint_light=settings.faint_light / 3,
        sure_light=settings.faint_light,
        bare_light=inf,
    )


BY_USUAL_DAY = replace(for_days(BY_HABIT), reference=f"a usual day's output{_GUESS}")
