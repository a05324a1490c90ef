"""Running the accelerator's route on the CPU: batches in lockstep, and no host callbacks."""

from jax_ashlwb.execution.deferred import lowered_as_accelerator


def on_accelerator(function):
    """Like `jax.jit(function)`, but by the accelerator's route. Each call compiles."""
    return lambda *args: lowered_as_accelerator(function, *args).compile()(*args)


def accelerator_bytes(function, *args):
    """The working memory of that program, by XLA's own analysis. Shapes may stand for arrays."""
    return lowered_as_accelerator(function, *args).compile().memory_analysis().temp_size_in_bytes
