"""A hash of all that an operation's machine code depends on.

numba's own cache misses an edit to a callee in another file. This follows every name that a kernel
uses, so that an edit recompiles the operations that it reaches, and only those.
"""

import dis
import hashlib
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import revpy.machine
from revpy.machine.kernels import KERNELS


def fingerprint(source: str, used: Iterable[Any]) -> str:
    parts = [sys.version, source, _instructions(), *map(_describe, used)]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:20]


@cache
def _instructions() -> str:
    """What is the same for all operations: the compiler, the CPU, and our own instructions."""
    import numba
    from llvmlite import binding

    target = numba.__version__ + binding.get_host_cpu_name() + binding.get_process_triple()
    files = sorted(Path(revpy.machine.__file__).parent.glob("native*.py"))
    return target + "".join(file.read_text(encoding="utf-8") for file in files)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


@cache
def _describe_kernel(function: FunctionType) -> str:
    parts = [function.__module__, function.__qualname__, repr(function.__defaults__)]
    for code in _codes(function.__code__):
        # Strings among the constants are docstrings.
        constants = [c for c in code.co_consts if not isinstance(c, CodeType | str)]
        parts += [code.co_code.hex(), repr(constants), repr(code.co_names)]
        names = [i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL"]
        used = [function.__globals__.get(name) for name in dict.fromkeys(names)]
        for module in [thing for thing in used if isinstance(thing, ModuleType)]:
            if module.__name__.startswith("revpy"):
                used += [vars(module)[name] for name in code.co_names if name in vars(module)]
        parts += map(_describe, used)
    parts += [_describe(cell.cell_contents) for cell in function.__closure__ or ()]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _describe(thing: Any) -> str:
    if isinstance(thing, FunctionType):
        return _describe_kernel(KERNELS[thing]) if thing in KERNELS else thing.__qualname__
    if isinstance(thing, ModuleType):
        return thing.__name__
    return repr(getattr(thing, "__annotations__", thing) if isinstance(thing, type) else thing)
