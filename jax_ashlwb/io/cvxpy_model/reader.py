"""The public call, which leaves the canonicalisation to CVXPY."""

import importlib
import math
from typing import Any

import numpy as np
import scipy.sparse

from jax_ashlwb.io.cvxpy_model.assembly import as_set
from jax_ashlwb.io.cvxpy_model.presolve import simplified
from jax_ashlwb.io.cvxpy_model.program import Block, Kind, Program
from jax_ashlwb.sets.base import ConvexSet


def from_cvxpy(constraints: Any, variable: Any) -> ConvexSet:
    """The values of a CVXPY `variable` for which the `constraints` can hold, as built-in sets.

    Other variables are projected out, and parameters take their current values. Points have the
    variable's shape, or the shape (1,) for a scalar. An affine expression may stand for the
    variable, such as `cvxpy.hstack([x, y])`. This needs the extra `cvxpy`.

    >>> import cvxpy as cp
    >>> x = cp.Variable(2)
    >>> disc = ash.from_cvxpy([cp.norm(x - 1) <= 5], x)
    >>> print(type(disc).__name__, disc.project([7, 9]))
    Ball [4. 5.]
    """
    try:
        cp = importlib.import_module("cvxpy")
    except ImportError as error:
        raise ImportError(
            "from_cvxpy needs CVXPY. Install it with: pip install 'jax_ashlwb[cvxpy]'"
        ) from error
    _check_variable(cp, variable)
    constraints = _checked_constraints(cp, constraints)
    return as_set(simplified(_canonical(cp, constraints, variable)), variable.shape or (1,))


def _check_variable(cp: Any, variable: Any) -> None:
    if not isinstance(variable, cp.Expression):
        raise TypeError(f"from_cvxpy: variable must be a cvxpy.Variable. Got {variable!r:.200}.")
    if not variable.variables() or not variable.is_affine() or variable.is_complex():
        raise ValueError(
            "from_cvxpy: variable must be a real variable, or a real affine expression of "
            f"variables. Got {variable!s:.200}."
        )


def _checked_constraints(cp: Any, constraints: Any) -> list[Any]:
    if isinstance(constraints, cp.Constraint):
        constraints = [constraints]
    if not np.iterable(constraints) or isinstance(constraints, cp.Expression | str):
        raise TypeError(
            "from_cvxpy: constraints must be a list of CVXPY constraints, such as "
            f"problem.constraints. Got {constraints!r:.200}."
        )
    constraints = list(constraints)
    for k, constraint in enumerate(constraints):
        name = f"constraint {k}, {constraint!s:.200},"
        if not isinstance(constraint, cp.Constraint):
            raise TypeError(f"from_cvxpy: {name} is no CVXPY constraint, such as x >= 0.")
        _check_leaves(name, constraint)
        if isinstance(constraint, cp.FiniteSet):
            raise ValueError(f"from_cvxpy: {name} is not convex. Relax it to an interval.")
        if not constraint.is_dcp():
            raise ValueError(
                f"from_cvxpy: {name} is not convex by CVXPY's rules (DCP). Write it as "
                "convex <= concave or as affine == affine."
            )
    return constraints


def _check_leaves(name: str, node: Any) -> None:
    for variable in node.variables():
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise ValueError(
                f"from_cvxpy: {name} has the integer variable {variable.name()}, so it is not "
                "convex. Relax that to a real variable with bounds."
            )
    for parameter in node.parameters():
        if parameter.value is None:
            raise ValueError(
                f"from_cvxpy: {name} has the parameter {parameter.name()}, which has no value. "
                "Set its value first."
            )


def _canonical(cp: Any, constraints: list[Any], variable: Any) -> Program:
    """The data that CVXPY documents for SCS: b − A·w lies in a product of cones."""
    _check_leaves(f"the variable, {variable!s:.200},", variable)
    # CVXPY orders the unknowns as it likes, and drops half of a symmetric matrix. So a plain copy
    # of the variable gets the costs 1, 2, 3, …, which tell where its entries have gone.
    copy = cp.Variable(variable.size)
    problem = cp.Problem(
        cp.Minimize(np.arange(1.0, variable.size + 1) @ copy),
        [copy == cp.reshape(variable, (variable.size,), order="C"), *constraints],
    )
    data = problem.get_problem_data(cp.SCS, ignore_dpp=True)[0]
    columns = np.argsort(np.where(data["c"] > 0, data["c"], np.inf), kind="stable")
    blocks, rows, factors = _layout(data["dims"])
    matrix = scipy.sparse.diags_array(-factors) @ scipy.sparse.csr_array(data["A"])[rows]
    offset = factors * data["b"][rows]
    if not np.isfinite(matrix.data).all() or np.isnan(offset).any():
        raise ValueError("from_cvxpy: a constraint holds a NaN, or an infinite coefficient.")
    return Program(matrix.tocsr()[:, columns], offset, blocks, variable.size)


def _layout(dims: Any) -> tuple[list[Block], np.ndarray, np.ndarray]:
    """The blocks and, for each of their rows, the row of SCS and the factor that give it."""
    cones: list[tuple[Kind, int, float | None]] = [
        *[(Kind.ZERO, 1, None)] * dims.zero,
        *[(Kind.NONNEGATIVE, 1, None)] * dims.nonneg,
        *((Kind.SECOND_ORDER, size, None) for size in dims.soc),
        *((Kind.SEMIDEFINITE, side, None) for side in dims.psd),
        *[(Kind.EXPONENTIAL, 3, None)] * dims.exp,
        *((Kind.POWER, 3, float(alpha)) for alpha in dims.p3d),
    ]
    blocks, rows, factors, start = [], list[int](), list[float](), 0
    for kind, size, alpha in cones:
        places, scales = np.arange(size), np.ones(size)
        if kind is Kind.SEMIDEFINITE:  # SCS has one triangle, times √2 off the diagonal
            square = np.zeros((size, size), int)
            square[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
            places = np.maximum(square, square.T).ravel()
            scales = np.where(np.eye(size, dtype=bool), 1, math.sqrt(0.5)).ravel()
        blocks.append(Block(kind, range(len(rows), len(rows) + len(places)), alpha))
        rows += (start + places).tolist()
        factors += scales.tolist()
        start += int(places[-1]) + 1
    return blocks, np.array(rows), np.array(factors)
