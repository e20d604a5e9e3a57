"""The flag `--model`: the one way in which a command runs a user's code."""

import sys
import traceback
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Annotated, Any

from exceedance.cli.flags import option
from exceedance.core.errors import ExceedanceError, suggest
from exceedance.core.files import checksum

ModelFlag = Annotated[
    str | None, option("FILE.py:CLASS", "A model of your own. This runs the file's code.")
]


def model_class(flag: str | None) -> Any:
    """The class that the flag names, or None without the flag."""
    if flag is None:
        return None
    from exceedance.models.base import Model

    path, name = _parts(flag)
    module = _imported(path)
    models = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Model)
    }
    if name not in models:
        raise ExceedanceError(
            f"{path} has no subclass of ex.Model named {name!r}. {suggest(name, models)}"
        )
    return models[name]


def model_file(flag: str | None) -> dict[str, str]:
    """The file's checksum, as one of a run's inputs."""
    return {path.name: checksum(path) for path in ([_parts(flag)[0]] if flag else [])}


def _parts(flag: str) -> tuple[Path, str]:
    file, _, name = flag.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise ExceedanceError(f"--model takes FILE.py:CLASS, such as mine.py:Mine, not {flag!r}.")
    if not Path(file).is_file():
        raise ExceedanceError(f"There is no file {file}, which --model names.")
    return Path(file), name


def _imported(path: Path) -> Any:
    # Under its own name, a file such as signal.py would take a library's place.
    specification = spec_from_file_location(f"own_model_{path.stem}", path.resolve())
    assert specification is not None
    assert specification.loader is not None
    module = sys.modules[specification.name] = module_from_spec(specification)
    sys.path.append(str(path.resolve().parent))  # for the files that it imports
    try:
        specification.loader.exec_module(module)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" at line {f.lineno}" for f in frames if f.filename == specification.origin]
        raise ExceedanceError(f"{path} fails{''.join(lines[-1:])}: {error!r}") from None
    return module
