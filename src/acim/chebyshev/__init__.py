"""The Chebyshev method: collocation between jumps, and projection in charts where the density is singular."""

from acim.errors import NoAnswerError


class SlowMixingError(NoAnswerError):
    """Details far finer than any grid decide where the mass goes."""
