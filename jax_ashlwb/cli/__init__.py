"""The `ashlwb` command. JAX is imported only once the arguments are known to be good."""

import os
import sys
from collections.abc import Sequence

import jax_ashlwb as ash
from jax_ashlwb.cli.arguments import BAD_INPUT as BAD_INPUT
from jax_ashlwb.cli.arguments import SOLVED as SOLVED
from jax_ashlwb.cli.arguments import UNSOLVED as UNSOLVED
from jax_ashlwb.cli.arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    try:
        arguments = parser().parse_args(argv)
    finally:
        _print("")  # --help and --version have printed, and are leaving
    try:
        code, report = ash._command.run(arguments)
    except OSError as error:
        message = (
            f"{error.filename}: {error.strerror}; check the path" if error.filename else str(error)
        )
    except (ValueError, ImportError) as error:
        message = str(error)
    else:
        _print(report + "\n")
        return code
    print(f"ashlwb: error: {message}", file=sys.stderr)
    return BAD_INPUT


def _print(text: str) -> None:
    """A reader that has left early, such as `head`, is no error."""
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:  # Python would meet it again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
