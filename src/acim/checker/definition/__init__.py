"""The written definition of a map, as the checker reads it."""
