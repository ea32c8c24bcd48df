"""Enclosures of means and of the exponent."""
