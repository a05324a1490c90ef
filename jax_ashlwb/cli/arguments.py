"""The command's arguments and exit codes."""

import argparse
import re

import jax_ashlwb as ash

SOLVED, UNSOLVED, BAD_INPUT = 0, 1, 2
METHODS = {
    "newton": None,
    "ashlwb": "ASHLWB",
    "sequential-hlwb": "SequentialHLWB",
    "cheney-goldstein": "CheneyGoldstein",
    "douglas-rachford": "DouglasRachford",
    "dual-proximal": "DualProximal",
    "proximal-distance": "ProximalDistance",
    "stochastic-subgradient": "StochasticSubgradient",
}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="ashlwb", description="The closest pair of points between two sets or robots."
    )
    top.add_argument("--version", action="version", version=f"ashlwb {ash.__version__}")
    solve = top.add_subparsers(dest="command", required=True).add_parser(
        "solve",
        help="find the distance between two sets",
        description="Find the closest pair of points and their distance, in float64.",
        epilog="Exit codes: 0 solved, 1 unsolved (an empty set, or no convergence), 2 bad input.",
    )
    solve.add_argument(
        "first",
        metavar="PROBLEM|A_FILE",
        help="a .json or .toml problem, a robot to check against itself, or the file of A",
    )
    solve.add_argument(
        "second",
        metavar="B_FILE",
        nargs="?",
        help="a set (.json .toml .ine .ext .csv .tsv .txt .npy .stl .obj .ply .dae .mps .lp) or a "
        "robot (.urdf .xml .mjcf)",
    )
    solve.add_argument(
        "--method",
        choices=METHODS,
        default="newton",
        type=lambda name: name.lower().replace("_", "-"),
        help="default: newton",
    )
    solve.add_argument("--tol", type=float, help="relative to the problem's size; default: 1e-7")
    solve.add_argument("--max-steps", type=int, metavar="N", help="the method's steps or rounds")
    solve.add_argument(
        "--plot", metavar="FILE", help="draw a 2-D or 3-D problem to this image file"
    )
    solve.add_argument(
        "--signed", action="store_true", help="give overlapping sets minus their depth"
    )
    solve.add_argument(
        "--union", action="store_true", help="read a mesh's bodies as the parts of a union"
    )
    solve.add_argument(
        "--triangles", action="store_true", help="read a mesh as the union of its triangles"
    )
    solve.add_argument("--json", action="store_true", help="print the result as JSON")
    robots = solve.add_argument_group("robots", "For two robots, give --q or --srdf twice.")
    robots.add_argument(
        "--q",
        type=_configuration,
        action="append",
        metavar='"0 0.5 ..."',
        help="the configuration, in radians and metres; default: the neutral one",
    )
    robots.add_argument(
        "--srdf", action="append", metavar="FILE", help="the links not to check against each other"
    )
    robots.add_argument(
        "--package",
        type=_package,
        action="append",
        metavar="NAME=FOLDER",
        help="where package://NAME is; may be repeated",
    )
    return top


def _configuration(text: str) -> list[float]:
    """Numbers between spaces or commas, also as Python and NumPy print them."""
    text = text.strip().strip("[]()").replace("\u2212", "-")
    if re.search(r"\d,\d", text) and re.search(r"[^,\s]\s+[^,\s]", text):
        raise argparse.ArgumentTypeError(f"write decimal points, not commas. Got {text!r}")
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f'write plain numbers in one pair of quotes, such as "0 0.5 -1". Got {text!r}'
        ) from None


def _package(text: str) -> tuple[str, str]:
    name, _, folder = text.partition("=")
    if not name or not folder:
        raise argparse.ArgumentTypeError(f"write NAME=FOLDER. Got {text!r}")
    return name, folder
