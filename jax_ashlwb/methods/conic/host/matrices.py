"""The program's matrices in SciPy's form, multiplied out from the factors that JAX hands over."""

import functools
import operator
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from jax_ashlwb.methods.conic.program import BlockMatrices, Matrices
from jax_ashlwb.model.groups.base import Repeat
from jax_ashlwb.model.linear.maps import Dense


def assemble(matrices: Matrices) -> tuple[csr_array, csr_array]:
    """A and G of `program.py`, without stored zeros."""
    images = [_image(block, matrices.sizes) for block in matrices.blocks]
    starts = np.cumsum([0, *(image.shape[0] for image in images)])
    forms, lifts, columns, width = [], [], dict[int, int](), 0
    for owner, (matrix, auxiliary) in zip(matrices.owners, matrices.forms, strict=True):
        forms.append((_block_diagonal(matrix), starts[owner]))
        lift = csr_array((forms[-1][0].shape[0], 0))
        if auxiliary is not None:
            lift = _block_diagonal(auxiliary)
            if owner not in columns:
                columns[owner], width = width, width + lift.shape[1]
        lifts.append((lift, columns.get(owner, 0)))
    form = _stacked(forms, starts[-1])
    matrix = form @ scipy.sparse.vstack(images, format="csr")
    if width:
        matrix = scipy.sparse.hstack([matrix, _stacked(lifts, width)], format="csr")
    matrix.eliminate_zeros()
    return matrix, form


def _shifted(matrix: csr_array, start: int, width: int) -> csr_array:
    """The matrix as the columns from `start` on of a wider one."""
    return csr_array((matrix.data, matrix.indices + start, matrix.indptr), (matrix.shape[0], width))


def _stacked(placed: list[tuple[csr_array, int]], width: int) -> csr_array:
    return scipy.sparse.vstack([_shifted(*one, width) for one in placed], format="csr")


def _image(block: BlockMatrices, sizes: tuple[int, ...]) -> csr_array:
    terms = []
    for matrix, point, sign in zip(block.matrices, block.points, block.signs, strict=True):
        own = _picking(np.arange(sizes[point])) if matrix is None else _block_diagonal(matrix)
        terms.append(_shifted(own if sign > 0 else -own, sum(sizes[:point]), sum(sizes)))
    image = functools.reduce(operator.add, terms)
    for factor in reversed(block.factors):
        if not isinstance(factor, Repeat):
            image = _block_diagonal(factor) @ image
        elif factor.count > 1:
            rows = np.arange(image.shape[0]).reshape(-1, 1, factor.size)
            image = image[np.repeat(rows, factor.count, axis=1).ravel()]
    return image


def _picking(columns: np.ndarray) -> csr_array:
    return csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))


def _block_diagonal(stack: Any) -> csr_array:
    """The matrices of a stack with any number of axes in front, along the diagonal."""
    height, width = stack.shape
    values = stack.entries if isinstance(stack, Dense) else stack.data
    count = values.size // (height * width if isinstance(stack, Dense) else values.shape[-1])
    kept = np.flatnonzero(values.ravel() != 0)
    if isinstance(stack, Dense):
        rows, columns = np.divmod(kept, width)
        blocks = rows // height
    else:
        blocks, columns = kept // values.shape[-1], stack.columns.ravel()[kept]
        rows = stack.rows.ravel()[kept] + blocks * height
    entries = values.ravel()[kept].astype(float), (rows, columns + blocks * width)
    return csr_array(entries, (count * height, count * width))
