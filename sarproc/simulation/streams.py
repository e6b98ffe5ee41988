"""Independent streams of random numbers from a scene's one seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What is drawn. The numbers enter the seed, so a scene keeps its bytes only while they stay."""

    NOISE = 0
    SPECKLE = 1
    LANDSCAPE = 2
    HEADER_ERRORS = 3
    CLOCK = 4
    DOWNLINK = 5
    HILLS = 6
    SCATTERERS = 7
    REPEAT_NOISE = 8


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    """The generator of one stream; `place` tells its parts apart, so that threads can draw them in any order."""
    return np.random.default_rng([seed, int(stream), *place])
