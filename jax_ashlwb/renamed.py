"""Old module paths that pickles of earlier releases name.

`pickle` imports a class by the module in which it was defined. Each entry here stands in for a
module that has moved, and imports its successor on first use.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

# Old module: its successor, and the classes that a pickle may ask of it.
MOVED = {
    "model.bundles": ("model.unions.bundles", {"Bundle"}),
    "sets.foreign": ("sets.arguments.static_fields", {"Frozen"}),
    "sets.sparse_matrix": ("model.linear.sparse", {"Pattern", "SparseMatrix"}),
}


class _Alias(ModuleType):
    def __getattr__(self, name: str) -> Any:
        successor, classes = MOVED[self.__name__.removeprefix("jax_ashlwb.")]
        if name not in classes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"jax_ashlwb.{successor}"), name)


def register() -> None:
    for old in MOVED:
        sys.modules[f"jax_ashlwb.{old}"] = _Alias(f"jax_ashlwb.{old}")
