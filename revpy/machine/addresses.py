"""Raw memory, for the engine and the pruning kernel. These exist in compiled code alone.

Addresses count bytes. `native` gives each function its instructions.
"""

from revpy.machine.kernels import IndexMatrix, Indices, Matrix, Vector

WORD = 8


class CompiledOnlyError(Exception):
    """Python called a function that exists only as machine code."""


def load_word(address: int) -> int:
    raise CompiledOnlyError


def store_word(address: int, word: int) -> None:
    raise CompiledOnlyError


def load_real(address: int) -> float:
    raise CompiledOnlyError


def store_real(address: int, real: float) -> None:
    raise CompiledOnlyError


def address_of(array: Vector | Matrix | Indices | IndexMatrix) -> int:
    raise CompiledOnlyError


def vector_at(address: int, length: int) -> Vector:
    raise CompiledOnlyError


def indices_at(address: int, length: int) -> Indices:
    raise CompiledOnlyError


def matrix_at(address: int, rows: int, columns: int) -> Matrix:
    raise CompiledOnlyError


def generator_at(address: int) -> object:
    """The NumPy generator whose state and three functions have their addresses stored here."""
    raise CompiledOnlyError


def call(function: int, context: int, operands: int) -> float:
    """Call the C function at an address. Every operation has this signature."""
    raise CompiledOnlyError


def whole(x: float) -> int:
    """`int(x)`, but −1 for NaN and for what no integer holds."""
    raise CompiledOnlyError


def load_shared(address: int) -> int:
    """Read a word that another thread writes, and see all that it wrote before."""
    raise CompiledOnlyError


def swap_shared(address: int, word: int) -> int:
    raise CompiledOnlyError


def add_shared(address: int, amount: int) -> int:
    """Add atomically, and return the word as it was."""
    raise CompiledOnlyError
