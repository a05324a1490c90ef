"""The one-kernel path in the surroundings that let XLA rewrite its arguments.

A fault here aborts the process instead of raising.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.execution import kernel

pytestmark = pytest.mark.optimised

CENTRES = np.tile([3.0, 4, 0], (40, 1))
MANY = jax.vmap(ash.Ball)(CENTRES, np.ones(40))
ORIGINS = jax.vmap(ash.Point)(0 * CENTRES)
BALL, ORIGIN = ash.Ball(CENTRES[0], 1), ash.Point([0, 0, 0])


def earlier():
    with jax.ensure_compile_time_eval():
        return ash.solve(BALL, ORIGIN)


def with_radius(radius, **options):
    return ash.solve(ash.Ball(CENTRES[0], radius), ORIGIN, **options)


SURROUNDINGS = {
    "constants only": lambda r: ash.solve_batch(MANY, ORIGINS).distance[0] * r,
    "a constant batch": lambda r: ash.solve_batch(
        jax.vmap(ash.Ball, (0, None))(CENTRES, r), ORIGINS
    ).distance[7],
    "a constant warm start": lambda r: with_radius(r, init=earlier()).distance,
    "one array twice": lambda r: (
        ash.distance(ash.Ball(CENTRES[0] * r, r), ash.Point(CENTRES[0] * r)) + 4
    ),
    "an unread parameter": lambda r: ash.distance(
        ash.FromProjection(lambda x, _: x * 0, (r, jnp.zeros(0)), 3), BALL
    ),
    "one result": lambda r: with_radius(r).status + 4.0,
    "a loop": lambda r: (
        jax.lax.fori_loop(0, 2, lambda _, s: with_radius(r, init=s), earlier()).distance
    ),
    "a branch": lambda r: jax.lax.cond(r > 0, lambda: ash.distance(BALL, ORIGIN), lambda: r),
    "a sweep of no steps": lambda r: ash.sweep(BALL.pad(r), CENTRES[0], 0)[1],
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", SURROUNDINGS)
def test_surroundings(name):
    assert float(jax.jit(SURROUNDINGS[name])(1.0)) == pytest.approx(4)


def test_small_problems_are_one_kernel_and_need_not_be(monkeypatch):
    def lowered():
        jax.clear_caches()
        return jax.jit(ash.distance).lower(BALL, ORIGIN)

    assert "xla_cpu_small_call" in lowered().as_text()
    monkeypatch.setattr(kernel, "_marker", lambda: None)
    plain = lowered()
    assert "xla_cpu_small_call" not in plain.as_text()
    assert plain.compile()(BALL, ORIGIN) == pytest.approx(4)
    jax.clear_caches()


def test_a_box_among_rows_stays_in_the_kernel(rng):
    rows = ash.Polyhedron(rng.normal(size=(20, 6)), 1)
    lowered = jax.jit(ash.distance).lower(rows & ash.Box(np.zeros(6), 9), rows)
    assert "xla_cpu_small_call" in lowered.as_text()


@pytest.mark.exhaustive
def test_long_sums_stay_in_the_kernel():
    angles = np.linspace(0, 2 * np.pi, 5000, endpoint=False)
    polygon = ash.Polyhedron(np.stack([np.cos(angles), np.sin(angles)], axis=1), 1)
    lowered = jax.jit(ash.distance).lower(polygon, ash.Point([5, 0]))
    assert ("xla_cpu_small_call" in lowered.as_text()) == kernel._emits_long_products()
    assert lowered.compile()(polygon, ash.Point([5, 0])) == pytest.approx(4)
