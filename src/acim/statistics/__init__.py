"""Statistics of the invariant measure, written once for both methods."""
