"""Blocks of memory that kernels take and give back, in sizes that are powers of two."""

import numpy as np

from revpy.machine.addresses import WORD, load_word, store_word
from revpy.machine.journal import Undo, allocate
from revpy.machine.kernels import Indices, kernel

# A pool is a free list for each size, then the two ends of the memory not yet handed out. Before
# each block is a cache line that holds its size and, while it is free, the next free block.
_SIZES = 48
_NEXT, _END = _SIZES, _SIZES + 1
_HEADER = 64
_SMALLEST, _CHUNK = 7, 1 << 20


def new_pool() -> Indices:
    return np.zeros(_SIZES + 2, dtype=np.int64)


@kernel
def release(pool: Indices, block: int) -> None:
    if block != 0:
        power = load_word(block - _HEADER)
        store_word(block - _HEADER + WORD, pool[power])
        pool[power] = block


@kernel
def resize(undo: Undo, pool: Indices, block: int, size: int) -> int:
    """A block of at least `size` bytes, in exchange for `block` (or 0). Its contents are lost."""
    if block != 0:
        capacity = 1 << load_word(block - _HEADER)
        if size <= capacity <= max(4 * size, 4096):
            return block
        release(pool, block)
    power = _SMALLEST
    while 1 << power < size:
        power += 1
    block = pool[power]
    if block != 0:
        pool[power] = load_word(block - _HEADER + WORD)
        return block
    whole = _HEADER + (1 << power)
    if pool[_NEXT] + whole > pool[_END]:
        pool[_NEXT] = allocate(undo, max(whole, _CHUNK))
        pool[_END] = pool[_NEXT] + max(whole, _CHUNK)
    block = pool[_NEXT] + _HEADER
    pool[_NEXT] += whole
    store_word(block - _HEADER, power)
    return block
