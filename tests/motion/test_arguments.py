"""What a `Motion` means, and the errors of the calls on motions."""

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jax_ashlwb as ash

BALL, DISC = ash.Ball([1, 2, 3], 1), ash.Ball([1, 2], 1)


def test_a_motion_turns_about_its_pivot_and_then_moves():
    turn, pivot, shift = np.array([1.0, -9, 4]), np.array([0.5, 0, 2]), np.array([3.0, 0, 1])
    posed = ash.Motion(BALL, shift, turn, pivot).at(0.7)
    rotation = Rotation.from_rotvec(0.7 * turn).as_matrix()
    np.testing.assert_allclose(posed.rotation, rotation, atol=1e-14)
    np.testing.assert_allclose(posed.translation, pivot - rotation @ pivot + 0.7 * shift)
    np.testing.assert_allclose(
        ash.Motion(DISC, turn=np.pi).at(0.5).rotation, [[0, -1], [1, 0]], atol=1e-15
    )
    assert ash.Motion(BALL).at(0.3) is BALL


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: ash.Motion([0, 0], [1, 0]), TypeError, "must be a ConvexSet or a Union"),
        (lambda: ash.Motion(BALL, [1, 0]), ValueError, r"translation must have shape \(3,\)"),
        (lambda: ash.Motion(BALL, np.ones((5, 3))), ValueError, "jax.vmap"),
        (lambda: ash.Motion(BALL, [1, np.nan, 0]), ValueError, "translation must be finite"),
        (lambda: ash.Motion(BALL, turn=[np.inf, 0, 0]), ValueError, "turn must be finite"),
        (lambda: ash.Motion(BALL, turn=1), ValueError, r"turn must have shape \(3,\)"),
        (lambda: ash.Motion(DISC, turn=[0, 0, 1]), ValueError, "turn must be one number"),
        (lambda: ash.Motion(DISC, turn=1, pivot=[0, 0, 0]), ValueError, "pivot must have shape"),
        (lambda: ash.Motion(ash.Ball(np.ones(4), 1), turn=1), ValueError, "2-D or 3-D"),
        (lambda: ash.Motion(ash.Halfspace([1, 0], 0), turn=1), ValueError, "bounded"),
        (lambda: ash.Motion(DISC | ash.Box([0, 0], [1, np.inf]), turn=1), ValueError, "bounded"),
        (lambda: ash.time_of_impact(BALL, BALL, margin=-1), ValueError, "margin must be"),
        (lambda: ash.time_of_impact(BALL, BALL, signed=True), TypeError, "argument 'signed'"),
        (lambda: ash.closest_approach(BALL, BALL, init=0), TypeError, "argument 'init'"),
        (lambda: ash.closest_approach(BALL, [0, 0, 0]), TypeError, "closest_approach: B must be"),
        (lambda: ash.closest_approach(BALL, BALL, pairs=[(0, 1)]), ValueError, "pairs must index"),
        (lambda: ash.time_of_impact(BALL, ash.Motion(DISC, [1, 0])), ValueError, "shape"),
        (
            lambda: ash.time_of_impact(BALL, jax.vmap(lambda v: ash.Motion(BALL, v))(np.eye(3))),
            ValueError,
            "jax.vmap",
        ),
    ],
)
def test_errors(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_second_derivatives_are_refused():
    def time(x):
        return ash.time_of_impact(ash.Motion(ash.Point([0, 0]), x), DISC).time

    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.eval_shape(jax.hessian(time), np.ones(2))
