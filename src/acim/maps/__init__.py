"""Interval maps: their branches, inverses, tails, files and hypotheses."""
