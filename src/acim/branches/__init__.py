"""From what was written to checked families of monotone branches."""
