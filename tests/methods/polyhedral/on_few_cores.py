"""Run by test_host.py in a process of its own: CORES CALL...

Large batches call the host while every thread of XLA's pool is busy.
"""

import os
import sys

if hasattr(os, "sched_setaffinity"):  # before XLA sizes its pool
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])

import jax
import numpy as np
import scipy.optimize
import scipy.sparse

import jax_ashlwb as ash

SIZE, BATCH = 10_000, 4


def main(cores, *calls):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", int(cores) if "mesh" in calls else 1)
    steps = scipy.sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(SIZE - 1, SIZE))
    rising = ash.Polyhedron(steps, 0)
    points = np.random.default_rng(0).normal(size=(BATCH, SIZE)) + np.linspace(0, 50, SIZE)
    fits = np.array([scipy.optimize.isotonic_regression(point).x for point in points])
    project = jax.vmap(lambda point: ash.project(rising, point))

    def batch(**options):
        return ash.solve_batch(rising, jax.vmap(ash.Point)(points), in_axes=(None, 0), **options).a

    runs = {
        "vmap": lambda: jax.jit(project)(points),
        "solve_batch": batch,
        "mesh": lambda: batch(mesh=jax.make_mesh((jax.device_count(),), ("batch",))),
        # The projection onto a cone is the gradient of half its squared norm.
        "grad": lambda: jax.jit(jax.grad(lambda x: (project(x) ** 2).sum() / 2))(points),
    }
    for call in calls:
        np.testing.assert_allclose(runs[call](), fits, atol=1e-7, err_msg=call)
        print(call, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
