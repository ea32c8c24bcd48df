"""What orbits do: cycles, invariant sets, and the points where a density is not smooth."""
