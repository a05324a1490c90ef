"""One row for each set: an instance, and the same set as CVXPY constraints on x."""

import itertools
import warnings
from typing import NamedTuple

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.sparse

import jax_ashlwb as ash
from tests.helpers import CUBE, turn

rng = np.random.default_rng(1)
P, Q = np.array([0.2, -0.4, 0.1]), np.array([0.9, 0.6, -0.3])
AXES = rng.normal(size=(3, 3))
ROWS = np.vstack([CUBE, rng.normal(size=(4, 3))])
UPPER = rng.uniform(0.4, 1, 10)
POINTS, RAYS = rng.normal(size=(9, 3)), np.array([[-1.0, 0.2, 0], [0, -1, 0.3]])
R = turn(0)
UNIT = (Q - P) / np.linalg.norm(Q - P)
LENGTH = np.linalg.norm(Q - P)
SPARSE = scipy.sparse.diags_array([1.0, 0.5], offsets=[0, 3], shape=(20, 20)).tocsr()


class Row(NamedTuple):
    set: ash.ConvexSet
    constraints: object
    shape: tuple = (3,)


class Orthant(ash.ConvexSet):
    corner: jax.Array

    def project(self, x):
        return jnp.minimum(x, self.corner)


def ellipsoid(axes):
    def constraints(x):
        u = cp.Variable(axes.shape[1])
        return [x == P + axes @ u, cp.norm(u) <= 1]

    return Row(ash.Ellipsoid(P, axes), constraints)


def hull(points, rays=None):
    def constraints(x):
        weights = cp.Variable(len(points), nonneg=True)
        along = 0 if rays is None else rays.T @ cp.Variable(len(rays), nonneg=True)
        return [x == points.T @ weights + along, cp.sum(weights) == 1]

    return Row(ash.ConvexHull(points, rays), constraints)


def padded(row, radius):
    def constraints(x):
        y = cp.Variable(row.shape)
        return [*row.constraints(y), cp.norm(x - y) <= radius]

    return Row(row.set.pad(radius), constraints)


def posed(row):
    return Row(row.set.transform(R, Q), lambda x: row.constraints(R.T @ (x - Q)))


def both(first, second):
    return Row(first.set & second.set, lambda x: first.constraints(x) + second.constraints(x))


def zonotope(generators):
    def constraints(x):
        u = cp.Variable(generators.shape[1])
        return [x == P + generators @ u, cp.abs(u) <= 1]

    return Row(ash.Zonotope(P, generators), constraints)


def summed(*rows):
    def constraints(x):
        terms = [cp.Variable(row.shape) for row in rows]
        own = (row.constraints(term) for row, term in zip(rows, terms, strict=True))
        return [x == sum(terms), *itertools.chain(*own)]

    return Row(ash.MinkowskiSum(*(row.set for row in rows)), constraints, rows[0].shape)


def image(row, matrix, offset):
    def constraints(x):
        y = cp.Variable(row.shape)
        return [x == (matrix @ y if matrix.ndim else matrix * y) + offset, *row.constraints(y)]

    return Row(ash.Image(row.set, matrix, offset), constraints, offset.shape)


def preimage(row, matrix, offset):
    def constraints(x):
        flat = matrix.reshape(-1, matrix.shape[-1]) @ x
        return row.constraints(cp.reshape(flat, row.shape, order="C") + offset)

    return Row(ash.Preimage(row.set, matrix, offset), constraints, matrix.shape[-1:])


def product(*rows):
    ends = np.cumsum([0, *(row.shape[0] for row in rows)]).tolist()

    def constraints(x):
        spans = zip(rows, itertools.pairwise(ends), strict=True)
        return [rule for row, (start, end) in spans for rule in row.constraints(x[start:end])]

    return Row(ash.Product(*(row.set for row in rows)), constraints, (ends[-1],))


def capsule(x):
    t = cp.Variable()
    return [t >= 0, t <= 1, cp.norm(x - P - t * (Q - P)) <= 0.4]


def around_axis(radius_at):
    def constraints(x):
        height = UNIT @ (x - P)
        return [height >= 0, height <= LENGTH, cp.norm(x - P - height * UNIT) <= radius_at(height)]

    return constraints


BALL = Row(ash.Ball(P, 0.8), lambda x: [cp.norm(x - P) <= 0.8])
BOX = Row(ash.Box(P - 0.5, P + 0.7), lambda x: [x >= P - 0.5, x <= P + 0.7])
POLYHEDRON = Row(ash.Polyhedron(ROWS, UPPER), lambda x: [ROWS @ x <= UPPER])
CONE = Row(ash.SecondOrderCone(4), lambda x: [cp.norm(x[1:]) <= x[0]], (4,))

# Sets whose distance is a smooth function of every parameter.
REGULAR = {
    "point": Row(ash.Point(P), lambda x: [x == P]),
    "ball": BALL,
    "box": BOX,
    "halfspace": Row(ash.Halfspace(3 * Q, 0.5), lambda x: [3 * Q @ x <= 0.5]),
    "hyperplane": Row(ash.Hyperplane(3 * Q, 0.5), lambda x: [3 * Q @ x == 0.5]),
    "polyhedron": Row(
        ash.Polyhedron(ROWS, UPPER, -0.7 * UPPER),
        lambda x: [ROWS @ x <= UPPER, ROWS @ x >= -0.7 * UPPER],
    ),
    "sparse": Row(
        ash.Polyhedron(SPARSE, 1, -0.5), lambda x: [SPARSE @ x <= 1, SPARSE @ x >= -0.5], (20,)
    ),
    "ellipsoid": ellipsoid(AXES),
    "capsule": Row(ash.Capsule(P, Q, 0.4), capsule),
    "cylinder": Row(ash.Cylinder(P, Q, 0.4), around_axis(lambda _: 0.4)),
    "cone": Row(ash.Cone(P, Q, 0.6), around_axis(lambda height: 0.6 * height / LENGTH)),
    "hull with rays": hull(POINTS, RAYS),
    "simplex": Row(ash.Simplex(3, 2.0), lambda x: [x >= 0, cp.sum(x) == 2]),
    "l1 ball": Row(ash.L1Ball(P, 1.5), lambda x: [cp.norm1(x - P) <= 1.5]),
    "affine set": Row(ash.AffineSet(AXES[:2], P[:2]), lambda x: [AXES[:2] @ x == P[:2]]),
    "second-order cone": posed(Row(ash.SecondOrderCone(3), lambda x: [cp.norm(x[1:]) <= x[0]])),
    "exponential cone": posed(Row(ash.ExponentialCone(), lambda x: [cp.ExpCone(x[0], x[1], x[2])])),
    "power cone": Row(ash.PowerCone(0.3), lambda x: [cp.PowCone3D(x[0], x[1], x[2], 0.3)]),
    "psd cone": Row(
        ash.PSDCone(3).transform(None, AXES),
        lambda x: [x - AXES == (x - AXES).T, x - AXES >> 0],
        (3, 3),
    ),
    "level set": Row(
        ash.LevelSet(
            lambda x, p: jnp.sum((x - p["center"]) ** 4) - p["size"], {"center": P, "size": 1.0}, 3
        ),
        lambda x: [cp.norm(x - P, 4) <= 1],
    ),
    "from projection": Row(
        ash.FromProjection(optax.projections.projection_l2_ball, 1.5, 3),
        lambda x: [cp.norm(x) <= 1.5],
    ),
    "subclass": Row(Orthant(jnp.asarray(Q)), lambda x: [x <= Q]),
    "posed padded box": posed(padded(BOX, 0.3)),
    "padded intersection": padded(both(BALL, posed(POLYHEDRON)), 0.3),
    "zonotope": zonotope(0.3 * POINTS[:6].T),
    "sum": summed(BOX, ellipsoid(0.4 * AXES)),
    "image": image(POLYHEDRON, AXES[:2], Q[:2]),
    "preimage": preimage(CONE, np.vstack([0.3 * Q, AXES]), np.array([1.5, *P])),
    "product": product(BALL, POLYHEDRON),
}
# Sets that any change of some parameter makes fatter or empty.
DEGENERATE = {
    "unbounded box": Row(
        ash.Box([-np.inf, 0, 0.5], [1, np.inf, 0.5]), lambda x: [x[0] <= 1, x[1] >= 0, x[2] == 0.5]
    ),
    "disc": ellipsoid(AXES * [1, 0.5, 0]),
    "segment": ellipsoid(AXES[:, :1]),
    "flat repeated hull": hull(np.vstack([POINTS, POINTS]) * [1, 1, 0] @ R),
    "dependent rows": Row(
        ash.AffineSet(np.outer([1, 2, 0, -3], Q), np.array([1, 2, 0, -3]) * 0.5),
        lambda x: [Q @ x == 0.5],
    ),
}
TABLE = REGULAR | DEGENERATE


def minimise(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings(action="ignore"):
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    if problem.status != cp.OPTIMAL:  # Clarabel cannot always go beyond its default accuracy
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-8, tol_gap_rel=1e-8)
    assert problem.status == cp.OPTIMAL
    return problem.value


def distance_to_point(row, point):
    x = cp.Variable(row.shape)
    return minimise(cp.norm(cp.vec(x - point, order="C")), row.constraints(x))


def far_point(row):
    """A point well outside the set, in a generic direction."""
    draws = np.random.default_rng(2).normal(size=(99, *row.shape)) * 2.5
    return next(point for point in draws if distance_to_point(row, point) > 1.5)
