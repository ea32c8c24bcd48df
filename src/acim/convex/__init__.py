"""The paper's classes of piecewise convex maps, and their constants."""
