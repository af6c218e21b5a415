"""Where revpy finds the files that it ships, and where it keeps its cache."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

import platformdirs


def shipped(folder: str) -> Path:
    """`grammar` or `stdlib`: beside the package in a checkout, inside it once installed."""
    package = Path(__file__).parent
    in_checkout = (package.parent / "grammar" / "rev.lark").is_file()
    return (package.parent if in_checkout else package) / folder


@cache
def cache_folder() -> Path:
    """$REVPY_CACHE or the user's cache; a temporary folder where that cannot be written."""
    folder = Path(os.environ.get("REVPY_CACHE") or platformdirs.user_cache_dir("revpy"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="revpy-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder.absolute()
