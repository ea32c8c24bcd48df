"""Proved error bounds. docs/proofs.md has the proofs, and the steps here carry its names."""

from acim.errors import NoAnswerError


class UnprovedError(NoAnswerError):
    """One step of the proof failed."""

    def __init__(self, step: str, cause: str) -> None:
        super().__init__(step, cause)
        self.step, self.cause = step, cause

    def __str__(self) -> str:
        return f"No certificate: the step '{self.step}' cannot be proved. {self.cause}"
