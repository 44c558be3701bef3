"""SatFlow-L's updates (18) and (19), each in one pass over memory."""

from typing import NamedTuple

from planning.arrays import Floats, Ints
from planning.compiled import kernel


class Balance(NamedTuple):
    """Satellite `m` is an end of `links[first[m]:first[m + 1]]`, with `signs` +1 where it sends."""

    first: Ints
    links: Ints
    signs: Floats
    supply_bps: Floats  # b of Eq. 6, (satellites, flows)
    share: Floats  # 1 / q, (satellites,)


@kernel(fastmath=True, _nrt=False)
def add_residual(
    rate_bps: Floats, balance: Balance, weight: float, total: Floats, kept: float
) -> None:
    """Set `total` to `kept` times itself, plus `weight` times (sum of L_j Y_j - b) / q."""
    for satellite in range(len(total)):
        factor = weight * balance.share[satellite]
        for flow in range(total.shape[1]):
            supply = factor * balance.supply_bps[satellite, flow]
            total[satellite, flow] = kept * total[satellite, flow] - supply
        for place in range(balance.first[satellite], balance.first[satellite + 1]):
            link, signed = balance.links[place], factor * balance.signs[place]
            for flow in range(total.shape[1]):
                total[satellite, flow] += signed * rate_bps[link, flow]


@kernel(fastmath=True, _nrt=False)
def relax(rate_bps: Floats, proposal_bps: Floats, sigma: float) -> float:
    """Move each rate `sigma` of the way to its proposal, and return the sum of the moves' sizes."""
    total_bps = 0.0
    for place in range(len(rate_bps)):
        moved_bps = sigma * (proposal_bps[place] - rate_bps[place])
        rate_bps[place] += moved_bps
        total_bps += abs(moved_bps)
    return total_bps
