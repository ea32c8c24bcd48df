"""Certificates that earlier releases pickled look for `Witness` here."""

from acim.checker.witness.piecewise import Witness, WitnessPiece

__all__ = ["Witness", "WitnessPiece"]
