"""Programs written against a release keep working: lines may join public_api.txt, never leave."""

import dataclasses
import enum
import inspect
from pathlib import Path

import jax_ashlwb as ash
from jax_ashlwb.cli import arguments
from jax_ashlwb.solution import WithStatus
from tests.helpers import finish, start_python

INTERNAL_FIELDS = {"shape", "rank", "stored", "places", "bundles", "counts"}
INTERNAL_FIELDS |= {"dilation", "domain", "seeds", "shapes"}


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def public(owner=ash, prefix=""):
    for name in sorted(owner.__all__):
        value = getattr(owner, name)
        yield from (
            public(value, f"{name}.") if inspect.ismodule(value) else [(prefix + name, value)]
        )


def described(name, value):
    if isinstance(value, enum.EnumType):
        return [f"{name}.{member.name} = {member.value}" for member in value]
    lines = [] if value is ash.Solution else [name + signature(value)]
    if inspect.isclass(value):
        fields = {field.name for field in dataclasses.fields(value)} - INTERNAL_FIELDS
        fields -= {"points"} if value is ash.Union else set()
        entries = vars(value) | (vars(WithStatus) if issubclass(value, WithStatus) else {})
        properties = {key for key, entry in entries.items() if isinstance(entry, property)}
        lines += [f"{name}.{key}" for key in sorted(fields | properties)]
    return lines


def test_names_and_signatures():
    lines = [line for name, value in public() for line in described(name, value)]
    lines += [
        f"ConvexSet.{key}{signature(getattr(ash.ConvexSet, key))}"
        for key in ("contains", "pad", "project", "support_point", "transform")
    ]
    lines += [f"Intersection.from_batch{signature(ash.Intersection.from_batch)}"]
    lines += [f"Product.from_batch{signature(ash.Product.from_batch)}"]
    lines += [f"Box.from_center{signature(ash.Box.from_center)}"]
    lines += [
        f"Union.{key}{signature(getattr(ash.Union, key))}"
        for key in ("contains", "pad", "transform", "from_batch", "from_points", "from_triangles")
    ]
    lines += [f"Robot.{key}{signature(getattr(ash.Robot, key))}" for key in ("at", "motion")]
    solve = arguments.parser()._subparsers._group_actions[0].choices["solve"]
    lines += [f"ashlwb solve {flag}" for action in solve._actions for flag in action.option_strings]
    lines += [f"ashlwb solve --method {method}" for method in arguments.METHODS]
    assert lines == Path(__file__).with_name("public_api.txt").read_text().splitlines()


def test_every_public_name_has_its_own_docstring():
    assert [name for name, value in public() if not value.__doc__] == []


def test_the_core_sets_no_option_and_needs_no_extra():
    code = (
        "import os, sys, jax, jax_ashlwb as ash; flags = os.environ.get('XLA_FLAGS');"
        "[getattr(ash, name) for name in ash.__all__];"
        "print(jax.config.jax_enable_x64, flags == os.environ.get('XLA_FLAGS'),"
        "{'matplotlib', 'trimesh', 'cvxpy'} & set(sys.modules))"
    )
    assert finish(start_python("-c", code, JAX_ENABLE_X64="0"))[0] == "False True set()\n"
