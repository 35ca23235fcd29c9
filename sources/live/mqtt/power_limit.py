"""Whether an inverter's power limit is what holds its output down."""

from collections.abc import Sequence
from dataclasses import dataclass

_REACHED = 0.95  # DC power over the limit, which is on the AC side and regulated loosely
_PASSED = 1.15  # an input this far over its even share shows that the limit is not split by input


@dataclass
class PowerLimit:
    """A limit may stand all year, so it counts only while the output is up against it."""

    peak_w: float = 0.0
    highest_percent: float = 0.0

    def binds(self, inputs_w: Sequence[float], percent: float | None, limit_w: float | None) -> bool:
        total_w = sum(inputs_w)
        if percent is None or percent < 0 or not inputs_w:
            return False
        self.peak_w = max(self.peak_w, total_w)
        self.highest_percent = max(self.highest_percent, min(percent, 100))
        if percent >= 100:
            return False
        if percent == 0:
            return True
        if limit_w is None:
            # No rating is given. The peak was made under the highest limit, so this is the least it can be.
            limit_w = self.peak_w * percent / self.highest_percent
        share_w = limit_w / len(inputs_w)
        # Many micro-inverters hold each input to an even share, even while another is in shade.
        at_share = _REACHED * share_w <= max(inputs_w) <= _PASSED * share_w
        return total_w > 0 and (total_w >= _REACHED * limit_w or at_share)
