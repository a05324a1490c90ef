"""The host's projectors meet Moreau's conditions, and their derivatives finite differences."""

import numpy as np
import pytest
import scipy.sparse

from jax_ashlwb.methods.conic.host.kkt import Program, joined
from jax_ashlwb.methods.conic.host.newton import Iterate
from jax_ashlwb.methods.conic.host.search import Search
from jax_ashlwb.methods.conic.program import Run, Vectors
from jax_ashlwb.model.members.conic_form import StandardSet

COUNT = 2000


def linearized(kind, u, parameter=0.3):
    """The residuals of the columns of u, and the product with their derivative."""
    identity, none = scipy.sparse.eye_array(len(u), format="csr"), u[:0]
    program = Program(identity, identity, [Run(StandardSet.BOX, 1, 0), Run(kind, len(u), 1)])
    with np.errstate(all="ignore"):
        found = program.linearize(u, Vectors(u, none, none, [parameter + 0 * u[:1]], u))
    return joined([one.residual for one in found]), lambda v: program.derivative(found, v)


@pytest.mark.parametrize("kind", list(StandardSet)[1:], ids=lambda kind: kind.name)
def test_derivative(kind, rng):
    u, v = rng.normal(size=(2, 3, COUNT)) * rng.uniform(0.1, 1, COUNT)
    ahead, behind = (linearized(kind, u + step * v)[0] for step in (1e-7, -1e-7))
    np.testing.assert_allclose(linearized(kind, u)[1](v), (ahead - behind) / 2e-7, atol=1e-6)


@pytest.mark.parametrize("alpha", [None, 0.05, 0.5, 0.8])
def test_smooth_cones_at_any_scale(alpha, rng):
    """The projection p and the residual r are orthogonal, and no ray of the cone is nearer."""
    u = rng.normal(size=(3, COUNT)) * 10.0 ** rng.integers(-9, 9, (3, COUNT))
    u[:, :27] = np.indices((3, 3, 3)).reshape(3, -1) - 1
    t = np.linspace(-30, 30, 1201)
    if alpha is None:
        kind, rays = StandardSet.EXPONENTIAL, np.c_[[t, t**0, np.exp(t)], [-1, 0, 0]]
    else:
        edge = np.array([np.exp(t), t**0, np.exp(alpha * t)])
        kind, rays = StandardSet.POWER, np.c_[edge, edge * [[1], [1], [-1]]]
    size = np.maximum(np.linalg.norm(u, axis=0), 1e-300)
    r = linearized(kind, u, alpha or 0)[0] / size
    (x, y, z), rays = u / size - r, rays / np.linalg.norm(rays, axis=0)
    assert np.abs(np.sum(r * [x, y, z], axis=0)).max() < 1e-14
    assert (rays.T @ r).max() < 1e-14
    slack = 1e-14  # moves p into the cone, if it is that near
    if alpha is None:
        assert np.all(x - slack <= (y + slack) * np.log((z + 3 * slack) / (y + slack)))
    else:
        assert np.all(np.abs(z) <= (x + slack) ** alpha * (y + slack) ** (1 - alpha) + slack)


@pytest.mark.parametrize("kind", list(StandardSet)[1:], ids=lambda kind: kind.name)
def test_the_solvers_agree_with_the_projector(kind, rng):
    u, identity = rng.normal(size=(3, 50)), scipy.sparse.eye_array(3, format="csr")
    program = Program(identity, identity, [Run(StandardSet.BOX, 1, 0), Run(kind, 3, 1)])
    sized = kind in (StandardSet.BALL, StandardSet.L1_BALL, StandardSet.POWER)
    data = Vectors(0 * u, u[:0], u[:0], [0.3 + 0 * u[: int(sized)]], u)
    search = Search(program, identity, np.finfo(float).eps)
    with np.errstate(all="ignore"):
        found = search.run(data, Iterate(u, 0 * u), u, np.full(50, 100))
    np.testing.assert_allclose(found.x, u - linearized(kind, u)[0], atol=1e-12)
