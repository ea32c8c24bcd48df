"""The exact piecewise polynomial through which a bound is proved."""
