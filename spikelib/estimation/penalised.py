"""Newton's method for a logit with a quadratic penalty: one peak, but hundreds of parameters."""

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit

_SETTLED = 1e-10  # the gain that a further step may still promise
_STEERING_ROWS, _BLOCK = 12_000, 8192


def logit_loglik(y: np.ndarray, index: np.ndarray) -> float:
    return float(y @ index - np.logaddexp(0, index).sum())


def information(design: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Return X′WX, from dense blocks, which is several times faster than a sparse product."""
    total, used = np.zeros((design.shape[1],) * 2), np.flatnonzero(weights)
    for start in range(0, len(used), _BLOCK):
        rows = used[start : start + _BLOCK]
        block = design[rows].toarray()
        block *= np.sqrt(weights[rows, None])
        total += block.T @ block
    return total


def penalised_logit(
    design: sparse.csr_array, y: np.ndarray, penalty: np.ndarray, max_iterations: int
) -> tuple[np.ndarray, bool]:
    """Maximise ℓ(b) − b′Pb/2, where column 0 is the constant. Return b, and whether it settled."""
    params = np.zeros(design.shape[1])
    params[0] = np.log(y.mean() / (1 - y.mean()))
    index = design @ params
    value = logit_loglik(y, index)
    for _ in range(max_iterations):
        hazard = expit(index)
        gradient = (y - hazard) @ design - penalty @ params
        curvature = information(design, _thinned(hazard * (1 - hazard))) + penalty
        step = linalg.cho_solve(linalg.cho_factor(curvature), gradient)
        if gradient @ step / 2 < _SETTLED:
            return params + step, True
        change = design @ step
        for shrink in 0.5 ** np.arange(40):
            trial, moved = params + shrink * step, index + shrink * change
            trial_value = logit_loglik(y, moved) - trial @ penalty @ trial / 2
            if trial_value >= value - 1e-12 * abs(value):  # the last gains are below rounding error
                break
        params, index, value = trial, moved, trial_value
    return params, False


def _thinned(weights: np.ndarray) -> np.ndarray:
    """Let a few light rows stand for many. The gradient is exact, so the peak does not move."""
    unit = weights.sum() / _STEERING_ROWS
    if len(weights) <= _STEERING_ROWS:
        return weights
    light = weights < unit
    picked = np.diff(np.floor(np.cumsum(weights * light) / unit), prepend=0)
    return np.where(light, picked * unit, weights)
