import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def arm():
    return ash.load_robot(EXAMPLES / "arm.urdf", srdf=EXAMPLES / "arm.srdf")


def fingers(q):
    """The centres of the example's two fingers, by trigonometry."""
    pan, grip = q[0], q[4] + 0.005
    pitch, lengths = jnp.cumsum(q[1:4]), jnp.array([0.4, 0.3, 0.1], q.dtype)
    out, up = lengths @ jnp.sin(pitch), 0.2 + lengths @ jnp.cos(pitch)
    middle = jnp.array([out * jnp.cos(pan), out * jnp.sin(pan), up])
    side = grip * jnp.array([-jnp.sin(pan), jnp.cos(pan), 0])
    return jnp.stack([middle + side, middle - side])


def test_names_limits_and_pairs(arm):
    assert arm.joint_names == ("pan", "shoulder", "elbow", "tilt", "grip")
    assert arm.link_names[:3] == ("base", "turret", "upper_arm")
    limits = [[-np.inf, np.inf], [-2, 2], [-2.8, 2.8], [-1.6, 1.6], [0, 0.05]]
    np.testing.assert_array_equal(arm.limits, limits)
    assert set(arm.pairs) == {(i, j) for i in range(3) for j in range(3, 8)} - {(2, 3)}
    everything = {(i, j) for j in range(8) for i in range(j)}
    assert set(ash.load_robot(EXAMPLES / "arm.urdf").pairs) == everything - {(4, 5)}


def test_poses_and_their_derivatives_through_jit_and_a_pickle(arm, rng, dtype):
    def centres(q, robot):
        return jnp.stack([part.translation for part in robot.at(q).parts[-2:]])

    def with_slopes(function):
        return jax.vmap(lambda q: (function(q), jax.jacrev(function)(q)))(configurations)

    configurations = rng.uniform(-3, 3, (7, 5)).astype(dtype)
    robot = jax.tree.map(lambda leaf: leaf.astype(dtype), pickle.loads(pickle.dumps(arm)))
    found = jax.jit(lambda robot: with_slopes(lambda q: centres(q, robot)))(robot)
    for ours, theirs in zip(found, jax.jit(lambda: with_slopes(fingers))(), strict=True):
        assert ours.dtype == dtype
        np.testing.assert_allclose(ours, theirs, atol=100 * np.finfo(dtype).eps)


def test_hulls_stay_concrete_so_that_they_are_tabulated(arm):
    def concrete(q):
        leaves = jax.tree.leaves(arm.at(q))
        kept = [leaf for leaf in leaves if not isinstance(leaf, jax.core.Tracer)]
        assert any(leaf.shape == (16, 3) for leaf in kept)

    jax.eval_shape(jax.vmap(concrete), np.zeros((2, 5)))


def chain(folder, count):
    """Balls a unit apart, with a hinge at each."""
    ball = '<collision><geometry><sphere radius="0.1"/></geometry></collision>'
    links = "".join(f'<link name="{k}">{ball}</link>' for k in range(count + 1))
    joints = "".join(
        f'<joint name="j{k}" type="continuous"><parent link="{k}"/><child link="{k + 1}"/>'
        '<origin xyz="1 0 0"/><axis xyz="0 0 1"/></joint>'
        for k in range(count)
    )
    (folder / "chain.urdf").write_text(f"<robot>{links}{joints}</robot>")
    return ash.load_robot(folder / "chain.urdf")


def test_a_long_chain_is_right_and_has_the_program_of_a_short_one(tmp_path, rng):
    short, long = chain(tmp_path, 5), chain(tmp_path, 257)
    programs = [jax.jit(type(one).at).lower(one, one.neutral).as_text() for one in (short, long)]
    assert programs[1].count("\n") <= programs[0].count("\n")
    q = rng.uniform(-1, 1, 257)
    tip = 1 + np.exp(1j * np.cumsum(q)[:-1]).sum()
    np.testing.assert_allclose(
        long.at(q).parts[-1].translation, [tip.real, tip.imag, 0], atol=1e-11
    )


@pytest.mark.exhaustive
def test_a_distance_and_its_gradient(arm):
    def clearance(q):
        return ash.distance(arm.at(q), ash.Box([-9, -9, 2], [9, 9, 3]))

    def exact(lean):  # the highest corner of a finger
        return 1.8 - 0.84 * np.cos(lean) - 0.01 * np.sin(lean)

    value, slope = jax.jit(jax.value_and_grad(clearance))(np.array([0.3, 0.2, 0, 0, 0.01]))
    assert value == pytest.approx(exact(0.2), abs=1e-8)
    assert slope[1] == pytest.approx((exact(0.2001) - exact(0.1999)) / 2e-4, abs=1e-6)
    assert slope[0] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("q", "message"),
    [
        ([0, 0], r"shape \(5,\), one entry for each of pan, shoulder, elbow, tilt, grip"),
        (np.zeros((3, 5)), "jax.vmap"),
        ([0, np.nan, 0, 0, 0], r"q must be finite.*q\[1\]"),
    ],
)
def test_a_wrong_configuration(arm, q, message):
    with pytest.raises(ValueError, match=f"Robot.at: .*{message}"):
        arm.at(q)
