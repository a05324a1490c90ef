"""The constants of Newton's method.

They were tuned for the fewest passes on the families in `benchmarks/workloads.py`, with and
without near contact. They change the work done, never what counts as converged.
"""

from typing import NamedTuple

# Hard problems take a few hundred passes; beyond this they are fighting rounding.
STEP_LIMIT = 1000
# One more Newton step is cheap, so early passes aim below the tolerance: by AIM·√dimension, which
# makes it hold for each coordinate with room to spare, but by no more than AIM_LIMIT. They stop
# aiming once only rounding is left, unless the sets nearly touch and the status is at stake.
AIM, AIM_LIMIT = 5, 100
# A run about to be cut short is judged this many times, for the best lower bound.
LAST_JUDGED = 8

# A full step gains if it cuts the best residual to this share.
GAIN = 0.6
# A larger ρ than `proximal_parameter`'s releases wrongly active members sooner.
RHO_FACTOR = 2.3
# A step of length s leaves a curved member by about s²/size. Multipliers below this many times
# that are noise, and must not keep their members active.
DRIFT = 12
# A full step's penalty is this many times size / residual, which keeps convergence quadratic …
FULL_STEP_PENALTY = 30
# … but at least LEAST_PENALTY, at most eps^−FULL_STEP_POWER, and so low that its rounding is at
# most ROUNDING_SHARE of the curvature along the boundary, which is weak near contact.
LEAST_PENALTY, FULL_STEP_POWER, ROUNDING_SHARE = 5, 0.45, 0.03
# The penalty's rounding damps the points of terms. In a projection it stays below this, since a
# face of generators with the condition number 100 has about this little curvature.
TERM_ROUNDING = 1e-5
# Damping, in units of gradient / size, shortens steps along flat faces.
FULL_STEP_DAMPING, LAGRANGIAN_DAMPING = 0.05, 0.005
# Lagrangian steps adapt theirs so that line searches end near AIMED_STEP: by at most
# DAMPING_FACTOR a step, and up to DAMPING_LIMIT, where a step is a gradient step.
AIMED_STEP, DAMPING_FACTOR, DAMPING_LIMIT = 0.5, 4, 1e4

# Lagrangian steps update λ once the Newton decrement is this share of the update's own size.
INNER_SHARE = 0.3
# The penalty then stays if the error fell to FAST of itself. An error that stayed above STALLED
# of itself points to a thin wedge or an empty set, which need a far higher one.
FAST, STALLED = 0.05, 0.9
# Proving an unbounded set empty takes multipliers of 1/eps, so the penalty may pass that this far.
PENALTY_LIMIT = 1e3
# After this many Lagrangian steps, a gradient within the penalty's rounding counts as zero.
STAGNANT_PASSES = 15
# The relative accuracy of a matrix-free step; the active members change too often for more to pay.
STEP_ACCURACY = 0.1


class Schedule(NamedTuple):
    """What depends on the cost of a step."""

    aiming_steps: int  # passes that aim below the tolerance
    first_patience: int  # full steps allowed without a gain
    later_patience: int  # the same, once Lagrangian steps have been needed
    penalty: float  # of the first Lagrangian step
    growth: float
    stall_growth: float


FACTORISED = Schedule(200, 5, 2, penalty=16, growth=8, stall_growth=30)
# Conjugate gradients slow down as the penalty grows, and a failed full step wastes hundreds.
MATRIX_FREE = Schedule(60, 3, 0, penalty=2, growth=2, stall_growth=10)
