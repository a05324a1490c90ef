"""Routes for problems whose members all have a conic form."""

from jax_ashlwb.methods.base import Route
from jax_ashlwb.methods.conic.route import Conic

ROUTES: tuple[Route, ...] = (Conic(),)
