"""Print each lower bound in pyproject.toml as an exact version, for pip to install."""

import re
import tomllib
from pathlib import Path

# What users install. Each requirement there must say how old it may be.
USERS_EXTRAS = ("plot", "mesh", "lp", "robots", "cvxpy")

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
promised = project["dependencies"] + [entry for name in USERS_EXTRAS for entry in extras[name]]
for entry in promised + extras["test"]:
    if bound := re.fullmatch(r"([\w.-]+)[^;]*>= *([\w.]+)[^;]*(;.*)?", entry):
        print(f"{bound[1]}=={bound[2]}{bound[3] or ''}")
    elif entry in promised:
        raise SystemExit(f"pyproject.toml: {entry} has no lower bound; give it one with >=")
