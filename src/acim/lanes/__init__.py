"""A system of formulas, run in many orbits side by side."""
