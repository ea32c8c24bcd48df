"""Certificates: the search for advice, and the stored file. `acim.checker` decides what is proved."""
