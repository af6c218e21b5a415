"""Sharing the parts of a large likelihood with helper threads.

The chain posts its jobs on a board and works through them itself. A helper takes any that it gets
to first, so the chain never waits for a thread that has no core. Each job has a context and a
journal of its own, and gives the same result whichever thread runs it.
"""

import ctypes
import os

from revpy.engine.memory import address_of_function
from revpy.graph.operation import Operation
from revpy.machine.addresses import (
    WORD,
    add_shared,
    address_of,
    call,
    load_shared,
    load_word,
    store_word,
    swap_shared,
)
from revpy.machine.journal import FRESH, Undo, take_over
from revpy.machine.kernels import Indices, kernel
from revpy.machine.steps import run_steps

# The board, in words. A job is two words: its context and its steps.
UNCLAIMED, UNFINISHED, JOBS, CLOSED, YIELD = range(5)
BOARD_WORDS = 8
_SPINS_PER_YIELD = 2000


def yield_function() -> int:
    """The address of a function that lets another thread run, or 0."""
    return address_of_function(ctypes.CDLL(None).sched_yield) if os.name == "posix" else 0


@kernel
def _take_jobs(board: int) -> None:
    while load_shared(board + UNCLAIMED * WORD) > 0:
        number = add_shared(board + UNCLAIMED * WORD, -1) - 1
        if number >= 0:
            job = load_word(board + JOBS * WORD) + 2 * number * WORD
            run_steps(Undo(load_word(job)), load_word(job + WORD))
            add_shared(board + UNFINISHED * WORD, -1)


@kernel
def _idle(board: int, spins: int) -> int:
    if spins % _SPINS_PER_YIELD == 0 and load_word(board + YIELD * WORD) != 0:
        call(load_word(board + YIELD * WORD), 0, 0)
    return spins + 1


@kernel
def share(undo: Undo, board: Indices, jobs: Indices) -> None:
    at, spins = address_of(board), 1
    for i in range(0, len(jobs), 2):
        store_word(jobs[i] + FRESH, load_word(undo.context + FRESH))
    board[JOBS], board[UNFINISHED] = address_of(jobs), len(jobs) // 2
    swap_shared(at + UNCLAIMED * WORD, len(jobs) // 2)
    _take_jobs(at)
    while load_shared(at + UNFINISHED * WORD) > 0:
        spins = _idle(at, spins)
    for i in range(0, len(jobs), 2):
        take_over(undo, Undo(jobs[i]))


@kernel
def assist(board: Indices) -> None:
    at, spins = address_of(board), 1
    while load_shared(at + CLOSED * WORD) == 0:
        _take_jobs(at)
        spins = _idle(at, spins)


SHARE, ASSIST = Operation(share), Operation(assist)
