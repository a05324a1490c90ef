"""What `ashlwb solve` does and prints."""

import argparse
import json
import math
import sys
import warnings
from typing import Any

import jax
import numpy as np

import jax_ashlwb as ash
from jax_ashlwb.cli import cache, inputs
from jax_ashlwb.cli.arguments import METHODS, SOLVED, UNSOLVED
from jax_ashlwb.solution import ADVICE

# The paper's algorithm has no natural end; this many rounds give two or three digits.
PAPER_ROUNDS = 1000


def run(arguments: argparse.Namespace) -> tuple[int, str]:
    """The exit code, and what to print."""
    _configure_jax()
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", UserWarning)
        (A, B), link_names, pairs = inputs.read(arguments)
    for notice in notices:
        print(f"ashlwb: notice: {notice.message}", file=sys.stderr)
    solution = ash.solve(
        A,
        B,
        method=_method(arguments),
        tol=arguments.tol,
        max_steps=arguments.max_steps,
        signed=arguments.signed,
        pairs=pairs,
    )
    unions = any(isinstance(side, ash.Union) for side in (A, B))
    links = [
        names[part] if names else None
        for names, part in zip(link_names, solution.parts.tolist(), strict=True)
    ]
    if arguments.plot:
        ash.plot.save(arguments.plot, A, B, solution)
    report = (
        json.dumps(_record(solution, links), allow_nan=False)
        if arguments.json
        else _summary(solution, unions, links)
    )
    return SOLVED if solution.converged else UNSOLVED, report


def _configure_jax() -> None:
    jax.config.update("jax_enable_x64", True)
    cache.enable()


def _method(arguments: argparse.Namespace) -> Any:
    name, rounds = METHODS[arguments.method], arguments.max_steps
    if name is None:
        return None
    rounds = PAPER_ROUNDS if rounds is None and name == "ASHLWB" else rounds
    return getattr(ash, name)(*([] if rounds is None else [rounds]), history=bool(arguments.plot))


def _strict(value: Any) -> Any:
    """Nested lists of numbers, with None for what JSON cannot hold."""
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return value if math.isfinite(value) else None


def _record(solution: Any, links: list[str | None]) -> dict[str, Any]:
    status = ash.Status(int(solution.status))
    fields = (
        "distance",
        "lower_bound",
        "upper_bound",
        "a",
        "b",
        "normal",
        "violation",
        "steps",
        "parts",
    )
    record = {name: _strict(getattr(solution, name).tolist()) for name in fields}
    if record["distance"] is None:  # an empty set has no closest point
        record |= dict.fromkeys(("a", "b", "normal"))
    if any(links):
        record["links"] = links
    return {"status": status.name, "converged": status <= ash.Status.INTERSECTING, **record}


def _summary(solution: Any, unions: bool, links: list[str | None]) -> str:
    status = ash.Status(int(solution.status))
    lines = [f"status       {status.name}", f"distance     {float(solution.distance):.9g}"]
    if math.isfinite(solution.distance):
        lines.append(f"lower bound  {float(solution.lower_bound):.9g}")
        if solution.distance < 0:
            lines.append(f"upper bound  {float(solution.upper_bound):.9g}")
        if unions:
            lines.append("parts        {} of A, {} of B".format(*solution.parts.tolist()))
        if named := [f"{link} of {side}" for link, side in zip(links, "AB", strict=True) if link]:
            lines.append(f"{'links' if named[1:] else 'link':<13}{', '.join(named)}")
        for name in "ab":
            point = np.asarray(getattr(solution, name))
            shown = np.where(np.abs(point) > 1e-12 * np.abs(point).max(), point, 0)
            text = np.array2string(
                shown, threshold=24, prefix=" " * 13, formatter={"all": "{:.9g}".format}
            )
            lines.append(f"{name:<13}{text}")
    if status == ash.Status.MAX_STEPS:
        lines.append(
            "The tolerance was not certified. Try --max-steps, a larger --tol or another --method."
        )
    elif not solution.converged:
        lines.append(ADVICE[status])
    return "\n".join(lines)
