"""The transfer operator as proved terms, and the enclosure of the witness's residual."""
