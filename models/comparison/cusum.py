"""Page's cumulative sum of log-likelihood ratios, with tails heavy enough for shade and cloud."""

from typing import Any

import msgspec
import numpy as np

_DEGREES = 4  # of Student's t
_MOST_AGAINST = 2.0  # from one hour


def evidence(residual: Any, noise: Any, loss: Any, most: Any, share_of_hours: Any = 1.0) -> Any:
    """How much more likely a residual is with that loss than without. For numbers or arrays."""
    sound, faulty = _DEGREES + (residual / noise) ** 2, _DEGREES + ((residual + loss) / noise) ** 2
    ratio = (sound / faulty) ** ((_DEGREES + 1) / 2)
    return np.minimum(np.maximum(np.log(1 - share_of_hours + share_of_hours * ratio), -_MOST_AGAINST), most)


class Cusum(msgspec.Struct, array_like=True):
    score: float = 0.0
    since_ns: int = 0  # when it last left zero: the best guess at when the change came

    def add(self, weight: float, time_ns: int) -> float:
        if not self.score:
            self.since_ns = time_ns
        self.score = max(0.0, self.score + weight)
        return self.score
