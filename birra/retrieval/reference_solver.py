"""The reference path: the plain forward model, fitted one group at a time by `birra.varpro.fit`."""

import numpy as np

from birra import varpro
from birra._support.arrays import Bools, Floats, Ints
from birra.forward.reference import View
from birra.forward.separable import SeparableModel
from birra.retrieval.groups import Groups
from birra.retrieval.problem import BandProblem, Problem
from birra.varpro.batched import Outcome


def _model(band: BandProblem, row: int) -> SeparableModel:
    return SeparableModel(View(band.band, band.paths, band.geometry, row, band.scattering), band.unknowns)


class _Spectrum:
    """One spectrum as a dataset of the fit's parameters."""

    def __init__(self, band: BandProblem, row: int, departures: Floats | float = 0.0) -> None:
        self._band, self._row, self._departures = band, row, departures
        self._model = _model(band, row)
        size = band.band.channel.size
        self._y, self._weights = (a[row, :size].astype(float) for a in (band.spectra.measured, band.spectra.weight))
        self.dataset = varpro.Dataset(self._y, self._evaluate, self._weights, fixed_term=True)
        self.signal_norm = float(np.linalg.norm(self._y * self._weights))

    def _evaluate(self, alpha: Floats) -> tuple[Floats, Floats]:
        phi, own = self._model((alpha + self._departures)[self._band.columns])
        dphi = np.zeros((len(alpha), *phi.shape))
        dphi[self._band.columns] = own
        return phi, dphi

    def record(self, alpha: Floats) -> None:
        """Leave the spectrum's reduction at alpha for the diagnostics."""
        out, row, own = self._band.reductions, self._row, (alpha + self._departures)[self._band.columns]
        phi, dphi = (array * self._weights[:, None] for array in self._model(own))
        if not np.isfinite(phi).all():
            out.cost[row] = np.nan
            return
        phi, y = phi[:, :-1], self._y * self._weights - phi[:, -1]
        beta = np.linalg.lstsq(phi, y)[0]
        columns = np.vstack([y, dphi @ [*beta, 1]])
        columns -= (phi @ np.linalg.lstsq(phi, columns.T)[0]).T
        products = columns @ columns.T
        out.beta[row], out.cost[row] = beta, products[0, 0]
        out.gradient[row], out.information[row] = products[0, 1:], products[1:, 1:]
        out.projected[row] = np.pad(columns, ((0, 0), (0, out.projected.shape[2] - len(phi))))


def converged(result: varpro.Result, signal_norm: float) -> bool:
    """Whether a fit succeeded, or stalled with no residual left but the rounding of the spectra to float32.

    A fit of noise-free spectra can stall at the right answer: the step that remains is a spectral shift under
    1e-11 cm-1, too small to change ln(wavenumber) in float64. `varpro.fit` allows only for the rounding of the model's
    values, so the rounding of the measurements is allowed for here: |weighted residual| <= eps(float32) signal_norm.

    `signal_norm` is the Euclidean norm of all the fit's weighted radiances.
    """
    if result.status is not varpro.Status.STALLED:
        return result.success
    residual_norm = result.sigma * np.sqrt(result.degrees_of_freedom)
    return bool(residual_norm <= np.finfo(np.float32).eps * signal_norm)


class ReferenceSolver:
    def __init__(self, problem: Problem, method: str, max_iterations: int) -> None:
        self._problem, self._method, self._max_iterations = problem, method, max_iterations

    def evaluate(self, rows: Ints, alpha: Floats) -> None:
        for row, own in zip(rows.tolist(), alpha, strict=True):
            for band in self._problem.bands:
                _Spectrum(band, row).record(own)

    def out_of_reach(self, alpha: Floats) -> Bools:
        return np.ones(len(alpha), bool)

    def solve(self, groups: Groups, members: Bools, start: Floats) -> Outcome:
        succeeded, singular = np.zeros((2, len(groups)), bool)
        outcome = Outcome(start.copy(), succeeded, singular, np.zeros(len(groups), np.int64))
        prior, noise = self._problem.state.prior, groups.mean(self._problem.noise_variance(), members)
        departures = self._problem.departures
        for group in np.flatnonzero(groups.count(members)):
            rows = np.flatnonzero(members & (groups.index == group))
            spectra = [_Spectrum(band, row, departures[row]) for row in rows.tolist() for band in self._problem.bands]
            try:
                datasets = [spectrum.dataset for spectrum in spectra]
                # `fit` takes the residuals to have unit variance.
                weighed = prior and prior._replace(covariance=np.divide(prior.covariance, noise[group]))
                result = varpro.fit(
                    datasets, start[group], self._method, prior=weighed, max_iterations=self._max_iterations
                )
                for spectrum in spectra:
                    spectrum.record(result.alpha)
            except (ValueError, np.linalg.LinAlgError):  # The fit could not start; its status says so.
                for band in self._problem.bands:
                    band.reductions.cost[rows] = np.nan
                continue
            signal_norm = float(np.linalg.norm([spectrum.signal_norm for spectrum in spectra]))
            outcome.alpha[group] = result.alpha
            outcome.converged[group] = converged(result, signal_norm)
            outcome.iterations[group] = result.iterations
        return outcome

    def response(self, band: int, rows: Ints, alpha: Floats, mixture: Floats) -> Floats:
        problem, responses = self._problem.bands[band], []
        for row, state, covariances in zip(rows, alpha, mixture, strict=True):
            gain = covariances @ problem.reductions.projected[row, 1:] * problem.spectra.weight[row]
            spectrum = _model(problem, row).spectrum(state)
            responses.append(spectrum.response(problem.reductions.beta[row], gain[: problem.band.channel.size]))
        return np.array(responses)

    def node_error(self, rows: Ints) -> Floats:
        return np.zeros(len(rows))
