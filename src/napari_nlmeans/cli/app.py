"""The command group, and how the process ends."""

from __future__ import annotations

import contextlib
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from .._version import __version__
from ..core.messages import explain
from .check import check
from .compare import compare
from .controls import OPTIONS
from .demo import demo
from .denoise import denoise
from .estimate import estimate
from .methods import methods


class _Group(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            if context.params["debug"]:
                raise
            raise click.ClickException(explain(error, OPTIONS)) from error


@click.group(
    cls=_Group,
    commands=[denoise, estimate, compare, check, methods, demo],
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 110,
        "token_normalize_func": lambda token: token.replace("_", "-"),  # --patch_size, as in Python
    },
)
@click.version_option(__version__, prog_name="napari-nlmeans")
@click.option("--debug", is_flag=True, help="Show tracebacks, for a bug report.")
def cli(debug: bool) -> None:
    """Blind denoising of microscopy and medical images.

    Start with: napari-nlmeans denoise stack.tif -o clean.tif
    """
    if debug:
        logging.basicConfig()
        logging.getLogger("napari_nlmeans").setLevel(logging.DEBUG)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """The status is 0 if all was done, 1 if anything failed, 2 for wrong usage, and 128 plus a stopping signal."""
    stopped_by = signal.SIGINT

    def terminate(number: int, _: object) -> None:
        """As from a job queue at its time limit, or a terminal that was closed: clean up as for Ctrl-C."""
        nonlocal stopped_by
        stopped_by = signal.Signals(number)
        signal.signal(number, signal.SIG_IGN)  # a second one would cut the cleaning short
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, terminate)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, terminate)
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name may be in any script
    try:
        status = cli.main(arguments, "napari-nlmeans", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (click.Abort, KeyboardInterrupt):
        with contextlib.suppress(OSError, KeyboardInterrupt):
            click.echo("Stopped.", err=True)
            sys.stdout.flush()
        os._exit(128 + stopped_by)  # a thread may be inside the compiler, where an orderly shutdown would crash it
    sys.exit(status or 0)
