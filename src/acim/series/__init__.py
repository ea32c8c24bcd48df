"""A measured series to the spline that takes each value to the next."""
