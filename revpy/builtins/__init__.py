"""Rev's builtins, a file for each family. Importing this package declares them all."""

from importlib import import_module
from pathlib import Path

for _file in sorted(Path(__file__).parent.glob("*/[!_]*.py")):
    import_module(f"{__name__}.{_file.parent.name}.{_file.stem}")
