import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import CUBE, assert_certified, status


def ring(count):
    """Unit balls around a circle of radius 1/2. Along the x axis, their lens ends at 1/2."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return 0.5 * np.c_[np.cos(angles), np.sin(angles)]


@pytest.mark.exhaustive
def test_many_members_are_stored_stacked_and_keep_their_order():
    sets = [ash.Ball(c, 1) if k % 2 == 0 else ash.Halfspace(c, 5) for k, c in enumerate(ring(100))]
    for together in (ash.Intersection(*sets), functools.reduce(operator.and_, sets)):
        assert len(jax.tree.leaves(together)) <= 34
        for given, kept in zip(sets, together.sets, strict=True):
            assert type(given) is type(kept)
            np.testing.assert_array_equal(jax.tree.leaves(given)[0], jax.tree.leaves(kept)[0])
    assert_certified(ash.solve(together, ash.Point([3, 0])), 2.5, 1e-7)


def test_the_program_does_not_grow_with_like_members():
    def length(count):
        A = ash.Intersection.from_batch(jax.vmap(ash.Ball)(ring(count), np.ones(count)))
        return len(jax.jit(ash.solve).lower(A, ash.Point([3, 0])).as_text().splitlines())

    assert length(10_000) == length(5_000)


@pytest.mark.exhaustive
def test_ten_thousand_balls():
    A = ash.Intersection.from_batch(jax.vmap(ash.Ball)(ring(10_000), np.ones(10_000)))
    assert_certified(ash.solve(A, ash.Point([3, 0])), 2.5, 1e-7)


def test_batch_of_composite_sets():
    def padded_cube(shift):
        return ash.Polyhedron(CUBE, 1).transform(None, shift).pad(0.5)

    A = ash.Intersection.from_batch(jax.vmap(padded_cube)(jnp.array([[0.0, 0, 0], [1, 1, 0]])))
    assert_certified(ash.solve(A, ash.Point([4, 5, 0])), 4.5, 1e-7)


def test_padding_an_intersection_is_not_padding_its_members():
    corner = ash.Halfspace([1, 0], 0) & ash.Halfspace([0, 1], 0)
    assert_certified(ash.solve(corner.pad(1), ash.Point([3, 4])), 4, 1e-7)
    gapped = ash.Halfspace([1, 0], 0) & ash.Halfspace([-1, 0], -0.1)
    assert status(ash.solve(gapped.pad(1), ash.Point([3, 4]))) == "EMPTY_A"


def test_gradient_reads_like_the_set():
    A = ash.Ball([0, 0], 1) & ash.Halfspace([1, 0], 0.5)
    gradient = jax.grad(ash.distance)(A, ash.Point([3, 0]))
    assert gradient.sets[0].radius == 0
    assert gradient.sets[1].offset == pytest.approx(-1)
