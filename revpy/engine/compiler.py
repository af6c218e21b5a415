"""Machine code for operations: compiled on first use, and kept on disk."""

import gc
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from revpy.engine.adapter import Adapter
from revpy.engine.fingerprint import fingerprint
from revpy.folders import cache_folder
from revpy.graph.operation import Operation

_loaded: dict[Callable[..., Any], Any] = {}
_lock = threading.RLock()


def address_of_code(operation: Operation) -> int:
    if operation.function not in _loaded:
        with _lock, _no_collection():
            if operation.function not in _loaded:
                _loaded[operation.function] = _compile(*_module_of(operation))
    return _loaded[operation.function].address


@contextmanager
def _no_collection() -> Iterator[None]:
    """numba makes so many objects that collecting them takes a fifth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def uncached(operations: Iterable[Operation]) -> list[Operation]:
    """Those that will have to be compiled, not just loaded."""
    new = {op.function: op for op in operations if op.function not in _loaded}
    with _no_collection():
        return [op for op in new.values() if not _receipt(_module_of(op)[0]).exists()]


def _module_of(operation: Operation) -> tuple[Path, Adapter]:
    adapter = Adapter(operation)
    key = fingerprint(adapter.source, [*adapter.names.values(), *adapter.records])
    stem = re.sub(r"\W", "", operation.function.__name__).strip("_")
    return cache_folder() / "kernels" / f"revpy_{stem}_{key}.py", adapter


def _receipt(path: Path) -> Path:
    """An empty file that says that numba has cached this module's code, wherever it keeps that."""
    return path.with_suffix(".compiled")


def _machine_code(path: Path) -> list[Path]:
    return list(path.parent.glob(f"__pycache__/{path.stem}.*"))


def _compile(path: Path, adapter: Adapter) -> Any:
    import numba

    from revpy.machine import native, native_records

    native.register_kernels()
    # numba caches only a function that has a file, and finds its module again by name.
    module = sys.modules[path.stem] = ModuleType(path.stem)
    vars(module).update(adapter.names, __file__=str(path))
    vars(module).update({r.__name__: native_records.record_at(r) for r in adapter.records})
    exec(compile(adapter.source, path, "exec"), vars(module))

    def build(cache: bool) -> Any:
        signature = "float64(int64, int64)"
        return numba.cfunc(signature, cache=cache, **native.OPTIONS)(module.operation)

    try:
        _write_once(path, adapter.source)
        code = build(cache=True)
        _write_once(_receipt(path), "")
        return code
    except numba.core.errors.NumbaError:
        raise
    except Exception:
        # A full disk, or a cache file that a killed process left torn.
        for file in _machine_code(path):
            if os.access(file.parent, os.W_OK):
                file.unlink(missing_ok=True)
        return build(cache=False)


def _write_once(path: Path, source: str) -> None:
    """Several processes may start at once, so the file appears whole or not at all."""
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
            file.write(source)
        os.replace(file.name, path)
