"""The density and the exponent of a map with wrapped Gaussian noise. docs/proofs-noise.md has the proofs."""
