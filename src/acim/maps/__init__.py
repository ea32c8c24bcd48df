"""The map that a user holds, its files, and functions on its domain."""
