"""Routes for problems whose members are all polyhedral."""

from jax_ashlwb.methods.base import Route
from jax_ashlwb.methods.polyhedral.active_set import ActiveSet, SmallPair
from jax_ashlwb.methods.polyhedral.interior_point import InteriorPoint

ROUTES: tuple[Route, ...] = (SmallPair(), ActiveSet(), InteriorPoint())
