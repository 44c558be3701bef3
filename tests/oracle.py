"""Sub-problem (12) in CVXPY, on links and not paths: shares nothing with the solvers."""

import math

import cvxpy as cp
import numpy as np
from scipy import sparse

MEGA = 1e6


def power_w(problem, load_bps, floor_bps=0.0):
    return problem.links.power_w(np.maximum(load_bps, floor_bps)).sum()


def solve_with_cvxpy(problem, floor_bps=0.0, overloaded=True):
    """The least violation, and the least power that achieves it."""
    links, demands = problem.links, problem.demands
    count, flows = len(links.source), len(demands.source)
    ends = (np.append(links.source, links.target), np.tile(np.arange(count), 2))
    leaving = sparse.csr_array((np.repeat([1.0, -1.0], count), ends), (problem.satellites, count))
    supply = np.zeros((problem.satellites, flows))
    supply[demands.source, np.arange(flows)] += demands.rate_bps / MEGA
    supply[demands.destination, np.arange(flows)] -= demands.rate_bps / MEGA

    rate = cp.Variable((count, flows), nonneg=True)
    served = cp.Variable(flows, bounds=[0, 1]) if overloaded else np.ones(flows)
    load = cp.sum(rate, axis=1)
    limits = [leaving @ rate == supply @ cp.diag(served), load <= links.capacity_bps / MEGA]
    violation = 0.0
    if overloaded:
        violation = cp.Problem(cp.Minimize(1 - cp.mean(served)), limits).solve(cp.CLARABEL)
        limits.append(1 - cp.mean(served) <= violation + 1e-7)
    growth = math.log(2) / links.doubling_bps
    powered = cp.maximum(load, floor_bps / MEGA) if floor_bps else load
    power = (links.base_price / growth) @ (cp.exp(growth * MEGA * powered) - 1)
    return violation, cp.Problem(cp.Minimize(power), limits).solve(cp.CLARABEL)
