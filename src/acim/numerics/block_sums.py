"""A sparse matrix from dense blocks that come in batches, and add up where they meet."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy

from acim.arrays import Array, Integers

Entries = tuple[Integers, Integers, Array]
"""The first row and the first column of some blocks, and those blocks."""
_WAITING = 2_000_000


def _as_matrix(batches: list[Entries], size: int) -> Any:
    row, column, blocks = map(np.concatenate, zip(*batches, strict=True))
    keys, owner = np.unique(row * size + column, return_inverse=True)
    gather = scipy.sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
    values = np.asarray(gather @ blocks.reshape(len(owner), -1))
    firsts = zip(divmod(keys, size), np.indices(blocks.shape[1:]), strict=True)
    places = tuple(np.ravel(first[:, None, None] + step) for first, step in firsts)
    return scipy.sparse.coo_array((values.ravel(), places), shape=(size, size)).tocsr()


def summed_blocks(batches: Iterable[Entries], size: int) -> scipy.sparse.csr_array:
    total, waiting = scipy.sparse.csr_array((size, size)), []
    for batch in (each for each in batches if len(each[0])):
        waiting.append(batch)
        if sum(blocks.size for _, _, blocks in waiting) > _WAITING:
            total, waiting = total + _as_matrix(waiting, size), []
    return scipy.sparse.csr_array(total + _as_matrix(waiting, size) if waiting else total)
