"""Where a map's typical orbits end, and their time averages with an error."""
