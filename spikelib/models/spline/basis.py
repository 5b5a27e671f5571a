"""Cubic splines of one covariate, with their knots where the spikes are.

A curve is a weighted sum of ramps, and ramp j is the sum of the B-splines from j onwards. The
B-splines are mostly zero, so the work is done in their weights: the running sums of the ramps'.
"""

import numpy as np
from scipy import sparse

_TAIL, _CLOSEST = 0.002, 1e-3


def balanced_quantiles(values: np.ndarray, y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return quantiles of a mixture that is half all rows and half the rows with a spike."""
    spiking = values[y == 1]
    # Evenly spaced order statistics stand for all rows, so that the halves weigh the same.
    size = max(len(spiking), 10_000)
    halves = [
        np.sort(v)[(2 * np.arange(size) + 1) * len(v) // (2 * size)] for v in (values, spiking)
    ]
    return np.quantile(np.concatenate(halves), levels, method="inverted_cdf")


def place_knots(values: np.ndarray, y: np.ndarray, segments: int) -> np.ndarray:
    """Return two or more knots. Ties leave fewer segments than were asked for."""
    knots = balanced_quantiles(values, y, np.linspace(_TAIL, 1 - _TAIL, segments + 1))
    if knots[0] == knots[-1]:  # a rare dummy, or a constant, whose curve will be flat
        return np.array([values.min(), values.max() if np.ptp(values) else values.min() + 1])
    return knots[np.diff(knots, prepend=-np.inf) > _CLOSEST * np.ptp(knots)]


def splines(values: np.ndarray, knots: np.ndarray) -> sparse.csr_array:
    """Return every B-spline but the first, at each value. They are flat beyond the end knots."""
    from scipy.interpolate import BSpline  # slow to import

    inside = np.clip(values, knots[0], knots[-1])
    return BSpline.design_matrix(inside, np.pad(knots, 3, "edge"), 3, extrapolate=True)[:, 1:]
