"""Numbers of a map with analytic onto branches that each need a witness of their own.

docs/proofs-onto.md has the proofs.
"""
