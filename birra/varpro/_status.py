"""How a fit ended."""

from enum import Enum, auto


class Status(Enum):
    """How a fit ended. `CONVERGED` and `RANK_DEFICIENT` are successes; `message` says what to try next."""

    CONVERGED = auto()
    RANK_DEFICIENT = auto()
    MAX_ITERATIONS = auto()
    UNDETERMINED = auto()
    MODEL_NOT_FINITE = auto()
    STALLED = auto()

    @property
    def message(self) -> str:
        """What happened, and what to try next."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "The fit converged.",
    Status.RANK_DEFICIENT: (
        "The fit converged, but a basis has dependent columns, so some betas are not unique. "
        "See `ranks`, and drop the terms whose standard error is NaN."
    ),
    Status.MAX_ITERATIONS: "The fit ran out of iterations. Raise max_iterations, or fit again from this alpha.",
    Status.UNDETERMINED: (
        "The data do not determine alpha here. Start closer to the solution, "
        "or remove a parameter that has no effect or duplicates another."
    ),
    Status.MODEL_NOT_FINITE: (
        "A model returned NaN or infinity on the way to the minimum. "
        "Set bounds that keep alpha where the models are defined, or start elsewhere."
    ),
    Status.STALLED: (
        "No step lowers the residual, yet this is not a minimum. "
        "Test the models with check_derivatives, or start closer to the solution."
    ),
}
