"""The constants of Fotakis's theorems, with the paper's letter beside each."""

import math

BALL_RATIO = 18.0  # x
POTENTIAL_RATIO = 4 * (BALL_RATIO + 1) / (BALL_RATIO - 8)  # beta
INNER_RATIO = 4.0  # psi

# The end of the proof of Theorem 1 bounds the facility cost by A1 Fac* + B1 Asg*, and the
# assignment cost by A2 Fac* + B2 Asg*.
_LAMBDA = 3 * BALL_RATIO + 2
_GAMMA = 12 * (INNER_RATIO + 2) * (_LAMBDA + 2)
A1 = 1.0
B1 = 3 * BALL_RATIO / POTENTIAL_RATIO
A2 = 4 * POTENTIAL_RATIO * math.log2(_GAMMA) * (12 * (INNER_RATIO + 2) + 3)
B2 = (_LAMBDA + 2) * (8 * INNER_RATIO + 25)

# Lemma 6: a phase that passes either limit has an optimum above its bound.
MEDIANS_PER_K = A1 + A2 * B1 / B2  # nu
COST_PER_BOUND = A2 + 2 * B2  # mu
