"""The likeliest piecewise-constant value behind a noisy header field."""

import numpy as np

from sarproc.kernels.jit import kernel


@kernel
def viterbi(low: np.ndarray, high: np.ndarray, states: np.ndarray, penalty: float) -> np.ndarray:
    """One of `states` for each row, by Viterbi: a row outside [low, high] costs 1, a change costs `penalty`."""
    cost = np.zeros(len(states))  # of the cheapest path that ends in each state
    changed = np.zeros((len(low), len(states)), np.bool_)
    cheapest = np.zeros(len(low) + 1, np.int64)  # the state, before each row
    for row in range(len(low)):
        cost_of_change = cost[cheapest[row]] + penalty
        lowest = np.inf
        for state in range(len(states)):
            changed[row, state] = cost_of_change < cost[state]
            misfit = 0.0 if low[row] <= states[state] <= high[row] else 1.0
            cost[state] = min(cost[state], cost_of_change) + misfit
            if cost[state] < lowest:
                lowest = cost[state]
                cheapest[row + 1] = state

    path = np.zeros(len(low))
    state = cheapest[len(low)]
    for row in range(len(low) - 1, -1, -1):
        path[row] = states[state]
        if changed[row, state]:
            state = cheapest[row]
    return path
