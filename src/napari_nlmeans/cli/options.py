"""Options that commands share, those that derive from the methods' descriptions, and the reading of their text."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..batch.aligning import read_one
from ..core import ChannelNoise, NoiseModel, methods
from ..core.description import Parameter
from ..core.workbench import KINDS, Method, NoiseRequest
from ..recipe import Recipe, schema

AXES = click.option("--axes", metavar="LETTERS", help="One of TZYXCSQ per axis, such as ZYX. Default: the file's own.")
MASK = click.option("--mask", metavar="FILE", help="An image that is 0 where pixels are to be left out.")
JSON = click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
NOISE = click.option(
    "--noise",
    metavar="KIND|FILE",
    help=f"The kind to fit ({', '.join(KINDS)}), or a file from 'estimate --json'. Default: chosen from the data.",
)
_METAVARS = {"width": "N[,N..]", "int": "N", "float": "X", "bool": "", "weights": "NAME=X[,..]"}
_PREFIX = "parameter_"
_CAMERA = ("camera_offset", "camera_gain", "camera_variance")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def metavar(parameter: Parameter) -> str:
    return "|".join(parameter.choices) if parameter.kind == "choice" else _METAVARS[parameter.kind]


def number(text: str, name: str) -> float:
    try:
        return int(text) if re.fullmatch(r"\s*[+-]?\d{1,15}\s*", text) else float(text)
    except ValueError:
        hint = " Write decimals with a point." if "," in text else ""
        raise click.BadParameter(f"{text!r} is not a number.{hint}", param_hint=flag(name)) from None


def _items(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip("()[] "))


def spacing(text: str | None) -> list[float | None] | None:
    if text is None:
        return None
    return [None if item.lower() in ("", "none") else number(item, "spacing") for item in _items(text)]


def sigma(text: str | None) -> Any:
    """A number, one per channel, or the path of a map."""
    if text is None:
        return None
    try:
        values = [number(item, "sigma") for item in _items(text)]
    except click.BadParameter:
        return _number_or_file(text, "sigma")
    return values[0] if len(values) == 1 else values


def noise(text: str | None) -> Any:
    """The name of a kind, or the models that `estimate` printed."""
    if text is None:
        return None
    if (kind := text.lower().replace("-", "_")) in ("auto", *KINDS) or not (Path(text).is_file() or Path(text).suffix):
        return NoiseRequest(kind).kind
    try:
        (result,) = schema.parse(Path(text).read_bytes())["results"]
        return ChannelNoise(map(NoiseModel.from_dict, result["noise"]))
    except (ValueError, TypeError, KeyError) as error:
        raise ValueError(f"{text}: not what 'estimate --json' prints for one image ({error}).") from error


def _number_or_file(text: str, name: str) -> float | Path:
    try:
        return number(text, name)
    except click.BadParameter:
        if os.path.lexists(text):
            return Path(text)
        raise click.BadParameter(f"{text!r} is neither a number nor a file.", param_hint=flag(name)) from None


def _camera_map(path: Path) -> Any:
    """The one plane in a file, as Y by X."""
    record = read_one(path, "camera's map")
    if sum(length > 1 for length in record.shape) > 2:
        raise ValueError(f"{path}: has the shape {record.shape}, but a camera's map must be one plane.")
    plane = np.squeeze(np.asarray(record.array))
    return plane.T if record.axes.find("X") < record.axes.find("Y") else plane


def take_camera(values: dict[str, Any]) -> tuple[NoiseModel | None, list[Path]]:
    """Take the camera's options out of a command's values. Gives their model, if any, and the files that it is from."""
    texts = {name: values.pop(name) for name in _CAMERA}
    missing = [flag(name) for name, text in texts.items() if text is None]
    if len(missing) == len(texts):
        return None, []
    if missing:
        raise click.UsageError(f"A camera needs its offset, gain and variance. Add {' and '.join(missing)}.")
    for other in ("noise", "sigma"):
        if values[other] is not None:
            raise click.UsageError(f"{flag(other)} and the --camera options both describe the noise. Give only one.")
    given = [_number_or_file(text, name) for name, text in texts.items()]
    offset, gain, variance = (_camera_map(each) if isinstance(each, Path) else each for each in given)
    return NoiseModel.from_camera(offset, gain, variance), [each for each in given if isinstance(each, Path)]


def recipe(text: str | None) -> Recipe | None:
    if text is None:
        return None
    inline = text.lstrip().startswith("{") and not os.path.lexists(text)
    return Recipe.from_json(text) if inline else Recipe.load(text)


def _value(parameter: Parameter, text: str) -> Any:
    if parameter.kind == "choice":
        return text
    if parameter.kind == "bool":
        return click.BOOL(text)
    if parameter.kind == "weights":
        pairs = (item.partition("=") for item in _items(text))
        return {name: number(weight, parameter.name) if equals else 1 for name, equals, weight in pairs}
    if parameter.kind == "width" and len(items := _items(text)) > 1:
        return [number(item, parameter.name) for item in items]
    return number(text, parameter.name)


def take_parameters(values: dict[str, Any], method: Method) -> dict[str, Any]:
    """Take the methods' options out of a command's values. One name can have another kind in another method."""
    given = {key.removeprefix(_PREFIX): values.pop(key) for key in list(values) if key.startswith(_PREFIX)}
    parameters = {}
    for name, text in given.items():
        if text is None:
            continue
        if name not in method.parameters:
            raise click.UsageError(
                f"The method {method.name} has no {flag(name)}. Add --method with one that has: "
                f"{', '.join(_owners()[name])}."
            )
        parameters[name] = _value(method.parameters[name], text) if isinstance(text, str) else text
    return parameters


def _owners() -> Mapping[str, dict[str, Parameter]]:
    owners: dict[str, dict[str, Parameter]] = defaultdict(dict)
    for method in methods().values():
        for name, parameter in method.parameters.items():
            owners[name][method.name] = parameter
    return owners


def with_parameters(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add an option for each parameter that any method has."""
    for name, owners in reversed(list(_owners().items())):
        first = next(iter(owners.values()))
        text = f"{first.description} [{', '.join(owners)}]"
        if all(parameter.kind == "bool" for parameter in owners.values()):
            option = click.option(f"{flag(name)}/{flag('no_' + name)}", _PREFIX + name, default=None, help=text)
        else:
            option = click.option(flag(name), _PREFIX + name, metavar=metavar(first), help=text)
        command = option(command)
    return command
