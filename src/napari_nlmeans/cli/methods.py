"""The methods command."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import click

from .. import core
from ..core.description import Parameter, look_up
from ..core.workbench import Method
from . import options
from .console import print_json


def _as_data(method: Method) -> dict[str, Any]:
    words = {key: getattr(method, key) for key in ("title", "description", "citation", "max_axes")}
    return {**words, "parameters": {name: asdict(parameter) for name, parameter in method.parameters.items()}}


def _about(method: Method) -> str:
    words = f"{method.title}. {method.description}"
    return f"{words} 2-D only." if method.max_axes < 3 else words


def _option_row(parameter: Parameter) -> tuple[str, str]:
    usage = f"{options.flag(parameter.name)} {options.metavar(parameter)}".strip()
    if parameter.kind == "weights":
        return usage, f"{parameter.description} From: {', '.join(parameter.choices)}."
    return usage, parameter.description


@click.command()
@click.argument("name", required=False)
@options.JSON
def methods(name: str | None, as_json: bool) -> None:
    """List the denoisers, or show one's options and citation."""
    chosen = list(core.methods().values()) if name is None else [look_up(core.methods(), name, "method")]
    if as_json:
        print_json({method.name: _as_data(method) for method in chosen})
        return
    page = click.get_current_context().make_formatter()
    page.write_dl([(method.name, _about(method)) for method in chosen])
    if name is not None:
        with page.section("Options"):
            rows = [_option_row(parameter) for parameter in chosen[0].parameters.values()]
            page.write_dl(rows or [("None.", "")])
        with page.section("Cite"):
            page.write_text(chosen[0].citation)
    click.echo(page.getvalue(), nl=False)
