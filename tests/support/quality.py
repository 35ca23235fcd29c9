"""The quality stage alone, on one group."""

from collections import Counter

import numpy as np

from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.plant import Plant
from stringwatch.stages.quality import Quality
from support.fleets import cut


def counted(block):
    """Readings set aside, by reason."""
    state = {}
    Quality(Plant()).step(block, state)
    return sum(map(Counter, Quality.summary(state).values()), Counter())


def same_however_cut(block, rows=7):
    """Whether small blocks, with the state stored between them, get the flags of the whole."""
    quality, state, flags = Quality(Plant()), {}, []
    for part in cut(block, rows):
        flags.append(quality.step(part, state)[0].flags)
        state = unpack(pack(state))
    return np.array_equal(np.concatenate(flags), quality.step(block, {})[0].flags)
