"""Robots in motion, against their poses and distances at densely sampled configurations."""

import jax
import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.motion.chain import WORLD
from jax_ashlwb.motion.rates import Rates
from tests.helpers import ROOT

pytestmark = pytest.mark.exhaustive

TIMES = np.linspace(0, 1, 201)
DRONE = """
<mujoco><worldbody>
  <body pos="0 0 1"><freejoint/><geom size="0.1"/>
    <body pos="0.3 0 0" euler="10 20 30"><joint type="ball" pos="0.1 0 0"/>
      <geom size="0.1" pos="0 0.2 0"/>
      <body pos="0 0.4 0"><joint type="slide" axis="1 1 0"/><joint axis="0 1 1" ref="20"/>
        <geom size="0.1" pos="0.2 0 0.1"/>
      </body>
    </body>
  </body>
</worldbody></mujoco>
"""


@pytest.fixture(scope="module")
def arm():
    return ash.load_robot(ROOT / "examples/arm.urdf", srdf=ROOT / "examples/arm.srdf")


@pytest.fixture
def drone(tmp_path):
    (tmp_path / "drone.xml").write_text(DRONE)
    return ash.load_robot(tmp_path / "drone.xml")


@pytest.mark.parametrize("name", ["arm", "drone"])
def test_the_chain_follows_the_joints_within_its_bounds(request, rng, name):
    robot, point = request.getfixturevalue(name), np.array([0.1, -0.2, 0.05, 1])

    @jax.jit
    @jax.vmap
    def paths(q0, q1):
        _, chain = robot.motion(q0, q1)._start("test")
        exact = jax.vmap(lambda t: robot.tree.poses(q0 + t * (q1 - q0))[-1] @ point)(TIMES)
        link = chain.carrier(len(robot.link_names) - 1)
        moved = jax.vmap(lambda t: chain.pose(link, t).point(exact[0]))(TIMES)
        return exact, moved, Rates.of(chain, link, WORLD, exact[0], 0 * exact[0, 0])

    q0 = rng.normal(size=(64, len(robot.neutral)))
    steps = rng.normal(size=q0.shape) * rng.choice([0, 0.3, 3], q0.shape)
    exact, moved, (translation, turning) = jax.device_get(paths(q0, q0 + steps))
    np.testing.assert_allclose(moved, exact, atol=1e-12)
    velocity = np.diff(exact, axis=1) / TIMES[1] - translation[:, None]
    acceleration = np.diff(velocity, axis=1) / TIMES[1]
    for vectors, bound in ((velocity, turning.velocity), (acceleration, turning.acceleration)):
        axial = np.einsum("btk,kb->bt", vectors, turning.axis)
        assert np.all(np.linalg.norm(vectors, axis=2).max(axis=1) <= bound.whole + 1e-8)
        assert np.all(np.abs(axial).max(axis=1) <= bound.axial + 1e-8)


def segments(rng, count):
    q0 = rng.uniform([-3, -1.5, -2.5, -1.5, 0.02], [3, 1.5, 2.5, 1.5, 0.05], (count, 5))
    return q0, q0 + rng.normal(size=q0.shape) * [1, 0.7, 1, 1, 0.003]


def test_the_least_signed_distance_and_its_gradient(arm, rng):
    world = ash.Box([0.3, -1, 0.3], [0.31, 1, 0.6]) | ash.Halfspace([0, 0, 1], -0.3)

    def clearance(q0, q1):
        found = ash.closest_approach(arm.motion(q0, q1), world, signed=True)
        return found.distance, found

    def sampled(q0, q1, times):
        return jax.vmap(lambda t: ash.distance(arm.at(q0 + t * (q1 - q0)), world, signed=True))(
            times
        )

    program, (q0, q1) = (
        jax.jit(jax.vmap(jax.grad(clearance, (0, 1), has_aux=True))),
        segments(rng, 32),
    )
    gradients, found = program(q0, q1)
    distances = jax.jit(jax.vmap(sampled))(q0, q1, np.c_[np.tile(TIMES, (32, 1)), found.time])
    assert found.converged.all()
    assert 4 < (found.distance < 0).sum() < 28
    assert np.all(found.lower_bound <= distances.min(axis=1))
    np.testing.assert_allclose(found.distance, distances.min(axis=1), atol=1e-7)
    change = 1e-5 * rng.normal(size=(2, *q0.shape))
    more, less = (program(*(np.array([q0, q1]) + h))[1].distance for h in (change, -change))
    slopes = np.sum(np.array(gradients) * change, axis=(0, 2))
    np.testing.assert_allclose(slopes / 1e-5, (more - less) / 2e-5, atol=2e-3)


def test_self_collision(arm, rng):
    def impact(q0, q1):
        return ash.time_of_impact(arm.motion(q0, q1), arm.motion(q0, q1), pairs=arm.pairs)

    def sampled(q0, q1, times):
        return jax.vmap(lambda t: ash.distance(*[arm.motion(q0, q1).at(t)] * 2, pairs=arm.pairs))(
            times
        )

    q0, q1 = segments(rng, 32)
    q1[:, 2] *= 1.5
    q0[0], q1[0] = [0, 0, 2.4, 0, 0.03], [500, 0, 2.4, 0, 0.03]
    found = jax.jit(jax.vmap(impact))(q0, q1)
    times, hit = np.c_[np.tile(TIMES, (32, 1)), np.minimum(found.time, 1)], np.isfinite(found.time)
    distances = jax.jit(jax.vmap(sampled))(q0, q1, times)
    assert found.converged.all()
    assert 4 < hit.sum() < 28
    assert np.all(distances[times < found.time[:, None]] > 0)
    assert np.all(distances[hit, -1] < 1e-7)
    assert {*map(tuple, found.parts[hit].tolist())} <= {*arm.pairs}
    # The pan moves all parts but the base alike, so it costs their pairs nothing.
    assert not hit[0]
    assert found.steps[0] < 5000
