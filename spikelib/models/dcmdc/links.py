"""Links from the index π to the chance of a spike, written as 1 − exp(−x).

The copulas work with this x, which is −log of the chance of no spike.
"""

import math

import numpy as np
from numba import njit
from scipy.special import ndtri_exp

LINKS = ("logit", "scobit", "probit", "cloglog")
SYMMETRIC = ("logit", "probit")

_PROBIT, _CLOGLOG = LINKS.index("probit"), LINKS.index("cloglog")
_ROOT_2, _ROOT_2PI = math.sqrt(2), math.sqrt(2 * math.pi)


@njit(cache=True, error_model="numpy")
def _link(code: int, index: float, shape: float) -> tuple[float, float]:
    if code == _PROBIT:
        if index > 30:  # erfc is about to underflow, and Mills's ratio has a good series
            r = 1 / index**2
            slope = index / (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r)))))
            return index**2 / 2 + math.log(_ROOT_2PI * slope), slope
        tail, density = math.erfc(abs(index) / _ROOT_2) / 2, math.exp(-(index**2) / 2) / _ROOT_2PI
        if index > 0:
            return -math.log(tail), density / tail
        return -math.log1p(-tail), density / (1 - tail)
    odds = math.exp(min(index, 700))
    if code == _CLOGLOG:
        return odds, odds
    return shape * max(math.log1p(odds), index), shape * (odds / (1 + odds))


@njit(cache=True)
def forward(
    codes: np.ndarray, index: np.ndarray, shapes: np.ndarray, cuts: np.ndarray, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return x for the index less a cut, and its derivative by the index.

    Each series has a place in ``LINKS``, a scobit's shape (1 for a logit) and a row of ``cuts``.
    ``which`` picks a cut for each interval, and may run through the series more than once.
    """
    x, slope = np.zeros(which.shape), np.zeros(which.shape)
    for row in range(len(which)):
        i = row % len(index)
        for t in range(which.shape[1]):
            cut = cuts[i, which[row, t]]
            if cut == -np.inf:
                x[row, t] = np.inf
            elif cut < np.inf:
                x[row, t], slope[row, t] = _link(codes[i], index[i, t] - cut, shapes[i])
    return x, slope


def inverse(link: str, x: np.ndarray, shape: float) -> np.ndarray:
    """Return the index at which the link gives x."""
    with np.errstate(divide="ignore"):
        if link == "probit":
            return -ndtri_exp(-x)
        if link == "cloglog":
            return np.log(x)
        return x / shape + np.log(-np.expm1(-x / shape))


def rough_fit(link: str, y: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, float]:
    """Take a few steps of Fisher scoring. Return the coefficients, and about their likelihood."""
    index = inverse(link, -np.log1p(-(y + y.mean()) / 2), 1.0)
    scale = np.linalg.norm(design, axis=0)
    design, codes = design / scale, np.array([LINKS.index(link)])
    no_cut = np.ones(1), np.zeros((1, 1)), np.zeros((1, len(y)), np.int8)
    height, coefficients, before = -np.inf, np.zeros(len(scale)), np.zeros(len(scale))
    taken = 0
    for _ in range(60):
        (x,), (slope,) = forward(codes, index[None], *no_cut)
        p = np.minimum(np.maximum(-np.expm1(-x), 1e-10), 1 - 1e-10)
        reached = float(np.log(np.where(y == 1, p, 1 - p)).sum())
        if taken > 1 and reached < height - 1e-6:  # the step overshot, as one can with rare spikes
            coefficients = (coefficients + before) / 2
            index = design @ coefficients
            continue
        height, before = reached, coefficients
        weighted = design.T * (slope / p)
        information = weighted * (slope * (1 - p)) @ design
        target = weighted @ (slope * (1 - p) * index + y - p)
        coefficients = np.linalg.lstsq(information, target)[0]
        index = design @ coefficients
        if (taken := taken + 1) == 6:
            break
    return coefficients / scale, height
