"""Delays in logarithmic bins, so that quantiles take the same memory for any number of packets."""

import numpy as np

from planning.arrays import Floats, Ints

# A float's exponent and leading 7 bits number its bin: 128 to an octave, under 0.8% wide.
DROPPED_BITS = 52 - 7
FIRST_BIN = int(np.float64(2**14).view(np.int64)) >> DROPPED_BITS  # 16 microseconds
BINS = 28 * 128  # up to 73 minutes; the two end bins take all that lies beyond


def delay_bin(delay_ns: int) -> int:
    code = np.float64(delay_ns).view(np.int64) >> DROPPED_BITS
    return min(max(int(code) - FIRST_BIN, 0), BINS - 1)


def quantile_ns(histogram: Ints, share: float, least_ns: Ints, most_ns: Ints) -> Floats:
    """(flows,), interpolated within its bin and kept between the delays seen. NaN if none were."""
    edges_ns = ((np.arange(BINS + 1) + FIRST_BIN) << DROPPED_BITS).view(np.float64)
    found_ns = np.full(len(histogram), np.nan)
    for flow, counts in enumerate(histogram):
        below = np.cumsum(counts)
        if below[-1]:
            rank = share * below[-1]
            at = int(np.searchsorted(below, rank))
            short = (below[at] - rank) / counts[at]
            found_ns[flow] = edges_ns[at + 1] - short * (edges_ns[at + 1] - edges_ns[at])
    return np.asarray(np.clip(found_ns, least_ns, most_ns))
