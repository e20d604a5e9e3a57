"""Validated, immutable settings: the base of models, standards, rules and study files."""

import tomllib
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from exceedance.core.errors import ExceedanceError, suggest

Fault = tuple[tuple[str, ...], str]


class SpecError(ExceedanceError, ValueError):
    """Settings that do not validate. As a ValueError it passes up through nested settings."""

    def __init__(self, owner: str, faults: list[Fault]) -> None:
        super().__init__(owner, faults)
        self.owner = owner
        self.faults = faults

    def __str__(self) -> str:
        lines = [f"{'.'.join(path)}: {text}" if path else text for path, text in self.faults]
        return f"{self.owner}: " + "\n  ".join(dict.fromkeys(lines))


class Spec(BaseModel):
    """Settings that refuse unknown keys and report faults by their place."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __init__(self, /, *first: Any, **settings: Any) -> None:
        fields = list(type(self).model_fields)
        given = dict(zip(fields, first, strict=False))
        if len(first) > len(fields) or given.keys() & settings.keys():
            raise TypeError(f"{type(self).__name__} got too many positional arguments")
        plain = {
            key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for key, value in (given | settings).items()
        }
        try:
            super().__init__(**plain)
        except ValidationError as error:
            raise SpecError(type(self).__name__, _faults(error, fields)) from None

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Show the fields as the class's arguments, in the order that `__init__` takes them."""
        arguments: list[Parameter] = []
        kind: Any = Parameter.POSITIONAL_OR_KEYWORD
        for name, field in cls.model_fields.items():
            default = Parameter.empty
            if not field.is_required():
                default = field.get_default(call_default_factory=True, validated_data={})
            elif arguments and arguments[-1].default is not Parameter.empty:
                kind = Parameter.KEYWORD_ONLY
            arguments.append(Parameter(name, kind, default=default))
        if cls.model_config.get("extra") == "allow":
            arguments.append(Parameter("others", Parameter.VAR_KEYWORD))
        cls.__signature__ = Signature(arguments)

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed, validated like a new one.

        Parameters
        ----------
        **changes
            The new settings, by name.

        Returns
        -------
        Self
        """
        return type(self)(**(dict(self) | changes))

    @classmethod
    def from_mapping(cls, settings: dict[str, Any], source: str) -> Self:
        """Validate settings that came from a file.

        Parameters
        ----------
        settings : dict
            The settings, by name.
        source : str
            Where they came from, which errors then name.

        Returns
        -------
        Self
        """
        try:
            return cls(**settings)
        except SpecError as error:
            raise SpecError(source, error.faults) from None


def read_utf8(path: str | Path) -> str:
    """A file's text, with errors that name the file."""
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except OSError as error:
        raise ExceedanceError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise ExceedanceError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def read_toml(path: str | Path) -> dict[str, Any]:
    """A TOML file's contents, with errors that name the file."""
    try:
        return tomllib.loads(read_utf8(path))
    except tomllib.TOMLDecodeError as error:
        raise ExceedanceError(f"{path} is not valid TOML: {error}.") from None


def _faults(error: ValidationError, fields: list[str]) -> list[Fault]:
    faults: list[Fault] = []
    for item in error.errors():
        # Pydantic names the member of a union in the path; users never wrote that.
        path = tuple(str(part) for part in item["loc"] if "[" not in str(part))
        cause = item.get("ctx", {}).get("error")
        if isinstance(cause, SpecError):
            faults += [(path + inner, text) for inner, text in cause.faults]
        elif item["type"] == "extra_forbidden":
            faults.append((path, f"unknown key. {suggest(path[-1], fields)}"))
        elif item["type"] == "missing":
            faults.append((path, "is required."))
        elif cause is not None:
            faults.append((path, str(cause)))
        else:
            faults.append((path, f"{item['msg']}, not {item['input']!r}."))
    return faults
