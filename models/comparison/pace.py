"""Tells a source that reports every few hours, or once a day, from one that has gaps."""

import msgspec

from stringwatch.schemas.times import DAY, LONGEST_STEP_NS, WHOLE_DAY_NS

# A source turns slow after so many long steps, of which one short step undoes five.
_PROOF, _UNDONE = 14, 5
_STEPS_KEPT = 8
_MOST_WORTH = 4.0


class Pace(msgspec.Struct, omit_defaults=True):
    """Its first step decides. From then on it takes much to change its mind."""

    slow: bool = False
    score: int = 0
    long_ns: list[int] = []  # the latest long steps

    def begin(self, step_ns: int) -> None:
        self.score = _PROOF * (step_ns > LONGEST_STEP_NS)

    def note_short(self) -> None:
        self.score = max(0, self.score - _UNDONE)
        if not self.score:
            self.slow, self.long_ns = False, []

    def note_long(self, step_ns: int) -> int:
        """The time that the row after it stands for, or 0 if the step was a gap."""
        self.score = min(_PROOF, self.score + 1)
        self.slow |= self.score == _PROOF
        self.long_ns = [*self.long_ns[1 - _STEPS_KEPT :], step_ns]
        return self.step_ns

    @property
    def step_ns(self) -> int:
        """0 unless it is slow. Rows may be missing, so the shorter steps tell, but for one odd one."""
        if not self.slow:
            return 0
        step_ns = sorted(self.long_ns)[(len(self.long_ns) - 1) // 4]
        return DAY if step_ns >= WHOLE_DAY_NS else step_ns


def worth(lasted_h: float) -> float:
    """The hours' worth of evidence in one long row. A day's hours share one sky, so it is far under 24."""
    return min(lasted_h**0.5, _MOST_WORTH) if lasted_h >= 2 else 1.0
