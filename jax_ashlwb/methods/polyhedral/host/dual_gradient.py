"""A guess at a projection's active set, by accelerated proximal gradient steps on its dual.

A step costs two products with the matrix. With many dense rows, all the steps together cost about
as much as two factorisations.
"""

import numpy as np

from jax_ashlwb.methods.polyhedral.host.program import Answer, Program, length

STEPS, POWER_STEPS = 40, 6
# So few steps of the power method may fall this far short of the Lipschitz constant.
LIPSCHITZ_MARGIN = 1.25


def dual_guess(program: Program, excess: np.ndarray) -> Answer:
    """`excess` has the target's violations, which are not all 0."""
    assert program.target is not None
    vector = excess
    for _ in range(POWER_STEPS):
        vector = program.image(program.adjoint(vector / length(vector)))
    step = 1 / (LIPSCHITZ_MARGIN * length(vector))
    y = previous = np.zeros_like(excess)
    for k in range(STEPS):
        ahead = y + k / (k + 3) * (y - previous)
        shifted = program.image(program.target - program.adjoint(ahead)) + ahead / step
        previous, y = y, step * (shifted - np.clip(shifted, program.lower, program.upper))
    return Answer(program.target - program.adjoint(y), y)
