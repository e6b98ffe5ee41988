"""The likeliest piecewise-constant value behind a noisy header field."""

import numpy as np

from sarproc.kernels.jit import kernel


@kernel
def label(low: np.ndarray, high: np.ndarray, states: np.ndarray, penalty: float) -> np.ndarray:
    """One of `states` for each row, by Viterbi: a row outside [low, high] costs 1, a change costs `penalty`."""
    cost = np.zeros(len(states))
    changed = np.zeros((len(low), len(states)), np.bool_)
    best = np.zeros(len(low) + 1, np.int64)
    for i in range(len(low)):
        change, lowest = cost[best[i]] + penalty, np.inf
        for s in range(len(states)):
            changed[i, s] = change < cost[s]
            cost[s] = min(cost[s], change) + (0.0 if low[i] <= states[s] <= high[i] else 1.0)
            if cost[s] < lowest:
                lowest, best[i + 1] = cost[s], s
    out, s = np.zeros(len(low)), best[len(low)]
    for i in range(len(low) - 1, -1, -1):
        out[i] = states[s]
        if changed[i, s]:
            s = best[i]
    return out
