"""From an operator to a density with its error estimate."""
