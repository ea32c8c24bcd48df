"""Polynomials, quadrature and compiled loops. Nothing here knows about maps."""
