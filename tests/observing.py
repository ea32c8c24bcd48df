"""Measured series from known maps."""

import numpy as np

import acim

LOGISTIC = "3.9x(1-x)"


def observed(source, length, noise, seed=0):
    generator = np.random.default_rng(seed)
    orbit = acim.load_map(source).orbit(generator.uniform(0.2, 0.4), length + 99, seed=seed)
    return orbit[100:] + generator.normal(0, noise, length)
