"""Identities and inequalities of formulas, proved on boxes."""
