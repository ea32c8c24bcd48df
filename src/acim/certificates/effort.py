"""Certificates that earlier releases pickled look for `Effort` here."""

from acim.checker.witness.effort import Effort

__all__ = ["Effort"]
