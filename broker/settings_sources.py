"""Reads the settings from flags, variables and a file, and says where a mistake is."""

import difflib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import get_args

from pydantic import (
    BaseModel,
    ValidationError,
)
from pydantic_core import ErrorDetails
from pydantic_settings import (
    BaseSettings,
    InitSettingsSource,
    PydanticBaseSettingsSource,
)
from pydantic_settings import SettingsError as SourceError

from wiresift.broker.settings import PREFIX, BindingSettings, DeclaredView, Settings, SettingsError
from wiresift.offload.toml_file import TomlError, place_in, read_toml

_ENTRIES: dict[str, type[BaseModel]] = {"bindings": BindingSettings, "views.declared": DeclaredView}


def load_settings(file: Path | None, flags: Mapping[str, object]) -> Settings:
    """`flags` that are `None` were not given."""
    try:
        from_file = read_toml(file) if file else {}
    except TomlError as error:
        raise SettingsError(str(error)) from None
    from_flags = {name: value for name, value in flags.items() if value is not None}

    def located(path: Sequence[str | int], mistake: str) -> str:
        variable = PREFIX + "__".join(map(str, path)).upper()
        if path and path[0] in from_flags:
            return f"--{str(path[0]).replace('_', '-')}: {mistake}"
        for name, value in os.environ.items():
            if value and f"{variable}__".startswith(f"{name.upper()}__"):
                return f"{name}: {mistake}"
        return f"{place_in(file, path)}: {mistake}" if file and path else mistake

    mistakes = list(_misspelt_variables())
    for name in _booleans_for_numbers(from_file, Settings):
        mistakes.append(located(name.split("."), f"setting {name}: it does not take true or false"))
    if mistakes:
        raise SettingsError("\n".join(mistakes))

    class Layered(Settings):
        @classmethod
        def settings_customise_sources(
            cls,
            settings_cls: type[BaseSettings],
            init_settings: PydanticBaseSettingsSource,
            env_settings: PydanticBaseSettingsSource,
            dotenv_settings: PydanticBaseSettingsSource,
            file_secret_settings: PydanticBaseSettingsSource,
        ) -> tuple[PydanticBaseSettingsSource, ...]:
            return (
                InitSettingsSource(settings_cls, from_flags),
                env_settings,
                InitSettingsSource(settings_cls, from_file),
            )

    try:
        return Layered()
    except ValidationError as error:
        raise SettingsError(
            "\n".join(located(each["loc"], _explain(each)) for each in error.errors())
        ) from None
    except SourceError as error:
        raise SettingsError(f"{error}: write a list or a table as JSON") from None


def _explain(error: ErrorDetails) -> str:
    place = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return f"setting {place} is missing"
    if error["type"] != "extra_forbidden":
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "literal_error":
            message += f", not {error['input']!a}"
        elif error["type"] in ("tuple_type", "list_type"):
            message = 'write a list, such as ["a", "b"]'
        return f"setting {place}: {message}" if place else message
    *above, key = map(str, error["loc"])
    if above == ["views"] and isinstance(error["input"], dict):
        return f"there is no setting {place}; declare a view as [views.declared.{key}]"
    names = setting_names(Settings)
    if entry := _ENTRIES.get(".".join(above[:-1])):
        names = setting_names(entry, f"{'.'.join(above)}.")
    misplaced = [name for name in names if name.rpartition(".")[2] == key]
    likely = misplaced or difflib.get_close_matches(place, names, n=1)
    return f"there is no setting {place}" + (f"; did you mean {likely[0]}?" if likely else "")


def setting_names(model: type[BaseModel], prefix: str = "") -> list[str]:
    names = []
    for name, field in model.model_fields.items():
        names.append(prefix + name)
        if section := _section(field.annotation):
            names += setting_names(section, f"{prefix}{name}.")
    return names


def _section(annotation: object) -> type[BaseModel] | None:
    """The model of a section, also of an optional one."""
    kinds = get_args(annotation) if type(None) in get_args(annotation) else (annotation,)
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)


def _misspelt_variables() -> Iterator[str]:
    """Others may use the prefix, as Kubernetes does for a service, so only near misses count."""
    known = [name.upper().replace(".", "__") for name in setting_names(Settings)]
    for variable in sorted(os.environ):
        name = variable.upper().removeprefix(PREFIX)
        if name != variable.upper() and name.partition("__")[0] not in known:
            for meant in difflib.get_close_matches(name, known, n=1, cutoff=0.9):
                yield f"there is no variable {variable}; did you mean {PREFIX}{meant}?"


def _booleans_for_numbers(
    given: Mapping[str, object], model: type[BaseModel], prefix: str = ""
) -> Iterator[str]:
    """The models take text for numbers, as variables need, and so would take `true` for 1."""
    for name, value in given.items():
        if (field := model.model_fields.get(name)) is None:
            continue
        if isinstance(value, dict) and (section := _section(field.annotation)):
            yield from _booleans_for_numbers(value, section, f"{prefix}{name}.")
        elif isinstance(value, bool) and field.annotation is not bool:
            yield prefix + name
