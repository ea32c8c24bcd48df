"""Ulam's method with every branch kept."""
