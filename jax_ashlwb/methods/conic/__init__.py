"""Routes for problems whose members all have a conic form."""

from jax_ashlwb.methods.base import Route

ROUTES: tuple[Route, ...] = ()
