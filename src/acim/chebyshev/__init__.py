"""Chebyshev collocation of the transfer operator, on pieces cut where the density can jump."""
