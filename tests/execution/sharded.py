"""Run by test_habits.py in a process of its own, on four devices: [FAMILY ...]."""

import re
import sys

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jax_ashlwb as ash
from benchmarks.families import families

SPLIT = PartitionSpec("batch")


def distance(centre, radius):
    return ash.distance(ash.Point(centre), ash.Ellipsoid([0, 0, 0], radius * np.eye(3)))


def mapped(centres, radius):
    return jax.vmap(distance, (0, None))(centres, radius)


def batched(centres, radius):
    points = jax.vmap(ash.Point)(centres)
    return ash.solve_batch(points, ash.Ball([0, 0, 0], radius), in_axes=(0, None)).distance


def spellings(explicit):
    """Each way to tell JAX of the devices, against a closed form."""
    automatic = Mesh(explicit.devices, explicit.axis_names)
    centres = np.random.default_rng(0).normal(size=(8, 3)) + 3
    lengths = np.linalg.norm(centres, axis=1)

    def check(function, mesh, wrap=jax.jit):
        spread = centres if mesh is None else jax.device_put(centres, NamedSharding(mesh, SPLIT))
        total = jax.value_and_grad(lambda *args: function(*args).sum(), (0, 1))
        value, (of_centres, of_radius) = wrap(total)(spread, 1.0)
        np.testing.assert_allclose([value, of_radius], [np.sum(lengths - 1), -8])
        np.testing.assert_allclose(of_centres, centres / lengths[:, None], atol=1e-8)

    check(mapped, automatic)
    check(mapped, None, lambda f: jax.jit(f, in_shardings=(NamedSharding(automatic, SPLIT), None)))
    for function in (mapped, batched):
        check(function, explicit)
        specs = {"in_specs": (SPLIT, PartitionSpec()), "out_specs": SPLIT}
        with jax.set_mesh(explicit):
            check(function, explicit)
            check(jax.shard_map(function, **specs), explicit)
    with jax.set_mesh(explicit):
        check(batched, explicit, wrap=lambda function: function)
        uneven = jax.jit(mapped)(centres[:7], 1.0)
        np.testing.assert_allclose(uneven, lengths[:7] - 1)


def stays_sharded(family, mesh):
    """Values and gradients agree with the closest pair, and no device gets another's problems."""

    def results(position):
        def distance(position):
            found = family.solve(position)
            return found.distance, found

        return jax.grad(distance, has_aux=True)(position)

    with jax.set_mesh(mesh):
        positions = jax.device_put(family.positions(8), SPLIT)
        compiled = jax.jit(jax.vmap(results)).lower(positions).compile()
        gradient, found = compiled(positions)
    assert not re.findall("all-gather|all-to-all|collective-permute", compiled.as_text())
    assert found.distance.sharding.spec[0] == gradient.sharding.spec[0] == "batch"
    alone = jax.jit(jax.vmap(family.solve))(family.positions(8))
    assert np.all(found.converged)
    np.testing.assert_allclose(found.distance, alone.distance, atol=1e-9)
    moving = np.asarray(alone.distance)[:, None] != 0
    np.testing.assert_allclose(gradient, np.where(moving, alone.normal, 0), atol=1e-6)


def main(names):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 4)
    mesh = jax.make_mesh((4,), ("batch",))
    for name in names:
        stays_sharded(families()[name], mesh)
    if not names:
        spellings(mesh)
    print("sharded inputs agree")


if __name__ == "__main__":
    main(sys.argv[1:])
