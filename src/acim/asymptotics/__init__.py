"""What typical orbits end up doing: the attractors of a map, each with its share of the domain."""
