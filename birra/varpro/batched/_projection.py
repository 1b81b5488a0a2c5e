"""One dataset's normal equations in alpha, with its linear coefficients beta projected out.

With the weights applied, let y be the data, Phi the basis, A = (dPhi/dalpha) beta the slopes of the model, and
P = I - Phi Phi^+ the projector off the basis. The residual is r = P y, and Kaufman's Jacobian of it is J = -P A
(Bärligea, Hochstaffl and Schreier, Mathematics 11, 2839, 2023). So

    beta = Phi^+ y        cost = r^T r        matrix = J^T J = (P A)^T P A        rhs = -J^T r = (P A)^T r.

A short step s in alpha takes r to r - P A s, and beta to beta - K s, with the coupling K = Phi^+ A.

Sums run in float32 over residuals and projected slopes, never over the data's own square. All that is small is float64.
"""

from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.jit import compiled, inlined
from birra._support.matmul import dots_into
from birra._support.simd import LANES, broadcast, load, store
from birra.varpro.batched._inverse import invert_in_place
from birra.varpro.batched._normal import NormalEquations

# Datasets are padded with zeros to a multiple of this length, which is two vectors.
PADDING = 32


class ProjectedEquations(NamedTuple):
    """The projected normal equations of many datasets. The functions below write into these arrays."""

    beta: Floats  # (dataset, n)
    cost: Floats  # (dataset); NaN if the model has no value
    rhs: Floats  # (dataset, p)
    matrix: Floats  # (dataset, p, p)
    coupling: Floats  # (dataset, p, n): K transposed
    # (dataset, 1 + p, m), float32: r, then the columns of P A, both at the alpha where the dataset was projected.
    vectors_buffer: Floats
    step: Floats  # (dataset, p): how far `move_in_place` has taken the other arrays from that alpha
    # For the dataset that is being projected:
    basis_covariance_buffer: Floats  # (n, n): (Phi^T Phi)^-1
    products_buffer: Floats  # (1 + p, 1 + p + n): dot products
    coefficients_buffer: Floats  # (n), float32: one vector's coefficients in the basis

    @classmethod
    def empty(cls, vectors_buffer: Floats, n: int) -> Self:
        """Return equations of zeros around a buffer (dataset, 1 + p, m), for datasets with n linear coefficients."""
        count = len(vectors_buffer)
        p = vectors_buffer.shape[1] - 1
        return cls(
            beta=np.zeros((count, n)),
            cost=np.zeros(count),
            rhs=np.zeros((count, p)),
            matrix=np.zeros((count, p, p)),
            coupling=np.zeros((count, p, n)),
            vectors_buffer=vectors_buffer,
            step=np.zeros((count, p)),
            basis_covariance_buffer=np.zeros((n, n)),
            products_buffer=np.zeros((1 + p, 1 + p + n)),
            coefficients_buffer=np.zeros(n, np.float32),
        )

    def snapshot(self) -> Self:
        """Return a copy that later evaluations leave alone. Only its buffers, which are large, are still shared."""
        arrays = self._asdict()
        return self._replace(**{name: array.copy() for name, array in arrays.items() if not name.endswith("_buffer")})

    @property
    def normal(self) -> NormalEquations:
        """The equations of each dataset by itself, without a prior."""
        return NormalEquations(self.cost, self.rhs, self.matrix)

    def residuals(self) -> Floats:
        """Return the weighted residuals (dataset, m), with the `step` taken."""
        change = self.step.astype(self.vectors_buffer.dtype)[:, None] @ self.vectors_buffer[:, 1:]
        return np.asarray(self.vectors_buffer[:, 0] - change[:, 0])


@inlined
def _project_in_place(vector: Floats, products: Floats, phi: Floats, out: ProjectedEquations) -> None:
    """Replace a vector by P times it.

    Args:
        vector: (m).
        products: (n), its dot products with the basis.
        phi: (n, m), the weighted basis.
        out: Its `basis_covariance_buffer` is read, and its `coefficients_buffer` gets Phi^+ times the vector.
    """
    for i in range(len(phi)):
        coefficient = 0.0
        for j in range(len(phi)):
            coefficient += out.basis_covariance_buffer[i, j] * products[j]
        out.coefficients_buffer[i] = coefficient
    for k in range(0, len(vector), PADDING):
        low = load(vector, k)
        high = load(vector, k + LANES)
        for j in range(len(phi)):
            low = low - broadcast(out.coefficients_buffer, j) * load(phi[j], k)
            high = high - broadcast(out.coefficients_buffer, j) * load(phi[j], k + LANES)
        store(vector, k, low)
        store(vector, k + LANES, high)


@inlined
def project_data_into(out: ProjectedEquations, row: int, phi: Floats) -> bool:
    """Work out beta and the residual of one dataset.

    Args:
        out: `vectors_buffer[row, 0]` must hold the weighted data, and gets the residual.
        row: The dataset.
        phi: (n, m), its weighted basis.

    Returns:
        False, with a cost of NaN, if the basis is singular.
    """
    n = len(phi)
    dots_into(out.basis_covariance_buffer, phi, phi, np.False_)
    if not invert_in_place(out.basis_covariance_buffer):
        out.cost[row] = np.nan
        return False
    for j in range(n):
        out.beta[row, j] = 0.0
    # A basis that is longer than the usual quadratic is ill-conditioned in float32: a second pass mends the rounding.
    for _ in range(1 if n <= 3 else 2):
        dots_into(out.products_buffer, out.vectors_buffer[row, :1], phi, np.False_)
        _project_in_place(out.vectors_buffer[row, 0], out.products_buffer[0], phi, out)
        for j in range(n):
            out.beta[row, j] += out.coefficients_buffer[j]
    return True


@inlined
def project_slopes_into(out: ProjectedEquations, row: int, phi: Floats) -> None:
    """Work out the rest of one dataset's equations, right after `project_data_into`, whose arguments these are.

    `out.vectors_buffer[row, 1:]` must hold the columns of A, and gets those of P A.
    """
    _, p, n = out.coupling.shape
    vectors = out.vectors_buffer[row]
    dots_into(out.products_buffer, vectors[1:], phi, np.False_)
    for k in range(p):
        _project_in_place(vectors[1 + k], out.products_buffer[k], phi, out)
        for i in range(n):
            out.coupling[row, k, i] = out.coefficients_buffer[i]
    dots_into(out.products_buffer, vectors, vectors, np.True_)
    out.cost[row] = out.products_buffer[0, 0]
    for k in range(p):
        out.step[row, k] = 0.0
        out.rhs[row, k] = out.products_buffer[1 + k, 0]
        for j in range(k + 1):
            product = out.products_buffer[1 + k, 1 + j]
            out.matrix[row, k, j] = product
            out.matrix[row, j, k] = product


@compiled
def move_in_place(equations: ProjectedEquations, rows: Ints, steps: Floats) -> None:
    """Take some datasets a step further in alpha, along the model as it was linearized.

    Args:
        equations: Their `cost`, `rhs`, `beta` and `step` change.
        rows: (row), the datasets.
        steps: (row, p).
    """
    _, p, n = equations.coupling.shape
    for index, row in enumerate(rows):
        for k in range(p):
            step = steps[index, k]
            rhs_change = 0.0
            for j in range(p):
                rhs_change += equations.matrix[row, k, j] * steps[index, j]
            equations.cost[row] -= (2 * equations.rhs[row, k] - rhs_change) * step
            equations.rhs[row, k] -= rhs_change
            equations.step[row, k] += step
            for j in range(n):
                equations.beta[row, j] -= step * equations.coupling[row, k, j]
