"""An affine set whose rows have been made orthonormal."""

from jax import Array

from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.jacobians import Jacobian, Span
from jax_ashlwb.model.members.protocols import Bounds, Member, Polyhedral
from jax_ashlwb.numerics.linalg import dot, norm


class Flat(Member, Polyhedral):
    """{x : basis·x = levels} for orthonormal or zero rows."""

    basis: Array
    levels: Array
    inconsistent: Array

    def project(self, x: Array) -> Array:
        return x - self._residual(x)

    def _residual(self, x: Array) -> Array:
        return dot(dot(self.basis, x) - self.levels, self.basis)

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        return self._residual(x), Span(self.basis, fixed=True)

    def _bounds(self, origin: Array) -> Bounds:
        return super()._bounds(origin)._replace(magnitude=norm(self.levels))

    def _facets(self, origin: Array) -> Facets:
        return Facets(self.levels, self.levels, self.basis)

    def _empty(self, origin: Array) -> Array:
        return self.inconsistent
