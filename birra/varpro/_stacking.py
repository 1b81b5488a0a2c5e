"""All datasets as one: the layout shared by the methods that ignore the block structure.

Vectors run over the blocks, within a block over its datasets, and within a dataset over its points or betas.
"""

import numpy as np

from birra.varpro._statistics import Array


def block_diagonal(bases: list[Array]) -> Array:
    from scipy.linalg import block_diag

    matrix: Array = block_diag(*bases)
    return matrix


def stack(parts: list[Array]) -> Array:
    """Join arrays (..., rows, s) into one (..., sum of rows * s)."""
    return np.concatenate([part.swapaxes(-1, -2).reshape(*part.shape[:-2], -1) for part in parts], axis=-1)


def unstack(vector: Array, shapes: list[tuple[int, int]]) -> list[Array]:
    """Undo `stack`, given each part's (rows, s)."""
    pieces = np.split(vector, np.cumsum([rows * s for rows, s in shapes])[:-1])
    return [piece.reshape(s, rows).T for piece, (rows, s) in zip(pieces, shapes, strict=True)]
