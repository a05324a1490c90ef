"""Run benchmarks, print their tables and, if asked, write them into the manual."""

import argparse
import importlib
import os

import jax

from benchmarks import report

NAMES = (
    "collision",
    "unions",
    "motion",
    "netlib",
    "layers",
    "cones",
    "sizes",
    "margins",
    "reachable",
    "speed",
    "gradients",
    "reliability",
    "large",
    "special_paths",
    "methods",
    "loop",
    "lockstep",
    "waiting",
    "first_calls",
    "scale",
    "tables",
)
# Run only by name, and never written into the manual: it is meant for a GPU or TPU.
ON_REQUEST = ("device",)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)} (the default), or device"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--write", action="store_true", help="update docs/benchmarks.md and its plots"
    )
    parser.add_argument("--data", help="a folder of real inputs; default: generated stand-ins")
    arguments = parser.parse_args()
    if arguments.data:
        os.environ[report.DATA_VARIABLE] = arguments.data
    if unknown := set(arguments.names) - {*NAMES, *ON_REQUEST}:
        parser.error(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    jax.config.update("jax_enable_x64", True)
    for name in arguments.names or NAMES:
        pictures = report.DOCS / "images" if arguments.write else None
        text = importlib.import_module(f"benchmarks.{name}").main(arguments.seed, pictures)
        print(f"## {name}\n\n{text}\n", flush=True)
        if arguments.write and name in NAMES:
            report.publish(name, text)


if __name__ == "__main__":
    main()
