"""Finding the file that a URDF names. Only local files are ever opened."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import unquote

from jax_ashlwb.io import xml
from jax_ashlwb.io.text import read_bytes

Packages = Mapping[str, str | os.PathLike[str]]

_IN_PACKAGE = re.compile(r"(?:package|model):/+([^/]+)/+(.*)|(?:file://)?\$\(find +(.+?)\)/+(.*)")
_SCHEME = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
# Each of these lists installations, which keep their packages in share/.
_PREFIX_VARIABLES = ("AMENT_PREFIX_PATH", "COLCON_PREFIX_PATH", "CMAKE_PREFIX_PATH")
# A workspace keeps its packages at most this far below an entry of ROS_PACKAGE_PATH.
WORKSPACE_DEPTH = 4


def locate(name: str, urdf: Path, packages: Packages) -> Path:
    """The file of this name, which is a path relative to the URDF or a URL."""
    name = name.strip().replace("\\", "/")
    if found := _IN_PACKAGE.fullmatch(name):
        return _in_package(found[1] or found[3], found[2] or found[4] or "", urdf, packages)
    if _SCHEME.match(name := name.removeprefix("file://")):
        raise ValueError("nothing is downloaded; save the mesh beside the URDF, and name it there")
    # Exporters also give paths from the package's root, with the URDF in a folder below it.
    folder = Path(os.path.abspath(urdf)).parent
    if path := _existing(urdf.parent, name) or _existing(folder.parent, name):
        return path
    raise ValueError(f"there is no file {urdf.parent / name}; copy it there, or correct the name")


def _in_package(package: str, inside: str, urdf: Path, packages: Packages) -> Path:
    given = package in packages
    tried = []
    for folder in [Path(packages[package]).expanduser()] if given else _folders(package, urdf):
        if path := _existing(folder, inside):
            return path
        tried.append(folder)
    remedy = (
        f"give the folder that holds {inside} as packages={{{package!r}: FOLDER}}, or to the "
        f"command as --package {package}=FOLDER"
    )
    if tried:
        raise ValueError(f"there is no file {tried[0] / inside}; copy it there, or {remedy}")
    raise ValueError(
        f"the package {package!r} is not beside or above the URDF, nor on ROS_PACKAGE_PATH or "
        f"AMENT_PREFIX_PATH; {remedy}"
    )


def _existing(folder: Path, name: str) -> Path | None:
    return next(
        (folder / own for own in (name, unquote(name)) if os.path.isfile(folder / own)), None
    )


def _folders(package: str, urdf: Path) -> Iterator[Path]:
    """The folders that may be the package, nearest first."""
    for above in dict.fromkeys([*Path(os.path.abspath(urdf)).parents, *urdf.resolve().parents]):
        if _is_package(above, package):
            yield above
        if os.path.isdir(above / package):
            yield above / package
    for workspace in _listed_in("ROS_PACKAGE_PATH"):
        yield from _below(workspace, package, WORKSPACE_DEPTH)
    for variable in _PREFIX_VARIABLES:
        for prefix in _listed_in(variable):
            shares = prefix / "share" / package, prefix / package / "share" / package
            yield from filter(os.path.isdir, shares)


def _below(folder: Path, package: str, depth: int) -> Iterator[Path]:
    if _is_package(folder, package):
        yield folder
    if depth and not os.path.isfile(folder / "package.xml") and os.access(folder, os.R_OK):
        for child in filter(os.path.isdir, sorted(folder.glob("[!.]*"))):
            yield from _below(child, package, depth - 1)


def _is_package(folder: Path, package: str) -> bool:
    """A checkout may have another name than the package, so its manifest counts too."""
    if folder.name == package:
        return True
    try:
        manifest = xml.parse(read_bytes(folder / "package.xml"))
    except (OSError, ValueError):
        return False
    return manifest.findtext("name", "").strip() == package


def _listed_in(variable: str) -> list[Path]:
    return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]
