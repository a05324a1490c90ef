"""What people type first."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.scipy.spatial.transform import Rotation as JaxRotation
from scipy.spatial.transform import Rotation

import jax_ashlwb as ash
from tests.helpers import lens, turn

BALL, BOX = ash.Ball([0, 0], 1), ash.Box([0, 0, 0], [1, 2, 3])
BALLS = jax.vmap(ash.Ball)(jnp.array([[3.0, 0], [0, 5], [1, 0]]), jnp.ones(3))


def test_membership_and_truth():
    assert [0.5, 0] in BALL
    assert [2, 0] not in BALL
    assert all([BALL, BALLS, ash.PSDCone(2), BALL & BALL])
    assert np.array([BALL, BALL], object).shape == (2,)


def test_a_batch_is_a_sequence():
    assert len(BALLS) == 3
    assert [ball.center.tolist() for ball in BALLS] == [[3, 0], [0, 5], [1, 0]]
    assert [3.5, 0] in BALLS[-3]
    assert len(BALLS[1:]) == len(BALLS[[0, 2]]) == 2
    with pytest.raises(IndexError, match="batch of 3"):
        BALLS[3]
    with pytest.raises(TypeError, match="one set"):
        len(BALL)


def test_solutions_are_a_sequence_with_named_statuses():
    found = ash.solve_batch(BALLS, BALL, in_axes=(0, None))
    assert found.status_name.tolist() == ["SEPARATED", "SEPARATED", "INTERSECTING"]
    assert [float(one.distance) for one in found] == pytest.approx([1, 3, 0])
    assert found[1].status_name == "SEPARATED"
    assert found[1]
    assert found[found.distance > 0].a.shape == (2, 2)
    with pytest.raises(TypeError, match="one solution"):
        found[0][0]


def test_a_box_from_its_centre():
    box = ash.Box.from_center([1, 2], 0.5)
    assert (box.lower.tolist(), box.upper.tolist()) == ([0.5, 1.5], [1.5, 2.5])
    with pytest.raises(ValueError, match=r"half_extents\[1\] = -1"):
        ash.Box.from_center([1, 2], [1, -1])


@pytest.mark.exhaustive
def test_poses_as_users_hold_them():
    matrix, homogeneous = turn(0), np.eye(4)
    homogeneous[:3] = np.c_[matrix, [1, 2, 3]]
    for posed in (
        BOX.transform(homogeneous),
        jax.jit(ash.Box.transform)(BOX, homogeneous),
        BOX.transform(Rotation.from_matrix(matrix), [1, 2, 3]),
        jax.jit(ash.Box.transform)(BOX, JaxRotation.from_matrix(matrix), jnp.array([1, 2, 3])),
        (BOX | BOX).transform(np.stack([np.eye(4), homogeneous])).parts[1],
    ):
        np.testing.assert_allclose(posed.rotation, matrix, atol=1e-12)
        np.testing.assert_allclose(posed.translation, [1, 2, 3])
    np.testing.assert_allclose(BALL.transform(np.pi / 2).rotation, [[0, -1], [1, 0]], atol=1e-12)
    assert jax.grad(lambda angle: BALL.transform(angle).rotation[1, 0])(0.0) == 1
    assert np.isnan(jax.jit(ash.Box.transform)(BOX, homogeneous.T).translation).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BOX.transform([0, 0, 0, 1]), "quaternion.*from_quat"),
        (lambda: BOX.transform(np.eye(4), [0, 0, 0]), "goes alone"),
        (lambda: BOX.transform(np.eye(4) + np.eye(4, k=-3)), "transpose"),
        (lambda: ash.solve([BALL, BALL], BALL), r"Union\(\*sets\).*pairwise"),
        (lambda: ash.solve(BALL, np.zeros((5, 2))), r"ConvexHull\(points\).*vmap\(Point\)"),
        (lambda: ash.solve(BALL, ash.Point(np.zeros((5, 2)))), r"vmap\(Point\)"),
        (lambda: ash.project(BALL, np.zeros((5, 2))), r"vmap\(C.project\)"),
        (lambda: BALL.contains(np.zeros(3)), "set's dimension"),
    ],
)
def test_hints_name_the_call(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.exhaustive
def test_an_uncertified_result_warns_outside_jit():
    A, B = lens()
    for call in (ash.distance, jax.grad(ash.distance)):
        with pytest.warns(UserWarning, match="MAX_STEPS.*more steps"):
            call(A, B, max_steps=1)
    with pytest.warns(UserWarning, match="MAX_STEPS.*only an estimate"):
        assert np.all(np.isfinite(ash.project(A, [9, 1], max_steps=1)))


def test_constrain_takes_a_start():
    optimiser = ash.constrain(BALL, init=[1, 0])
    updates, _ = optimiser.update(jnp.array([3.0, 4]), optax.EmptyState(), jnp.zeros(2))
    np.testing.assert_allclose(updates, [0.6, 0.8])
