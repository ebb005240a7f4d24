"""The `streambss` command."""

import gc
import sys
from io import TextIOWrapper
from typing import Annotated

import typer

from streambss.cli.arrays import arrays
from streambss.cli.demo import demo
from streambss.cli.denoise import denoise
from streambss.cli.devices import devices
from streambss.cli.doctor import doctor
from streambss.cli.edit import edit
from streambss.cli.evaluate import evaluate
from streambss.cli.live import live
from streambss.cli.options import report
from streambss.cli.separate import separate
from streambss.cli.simulate import simulate
from streambss.cli.train import train
from streambss.cli.transcribe import transcribe
from streambss.errors import StreambssError

YOUNG_OBJECTS = 5000  # between collections of the youngest; Python's own 700 suits smaller programs

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"streambss {version('streambss')}")
        raise typer.Exit


@app.callback()
def _streambss(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Separate the sound of a microphone array: each talker on a channel of their own."""


app.command()(demo)
app.command()(separate)
app.command()(transcribe)
app.command()(live)
app.command()(edit)
app.command()(denoise)
app.command()(simulate)
app.command()(evaluate)
app.command()(train)
app.command()(devices)
app.command()(arrays)
app.command()(doctor)


def main() -> None:
    # Importing numba, and compiling, make a million lasting objects. Full collections would walk them over and over.
    gc.set_threshold(YOUNG_OBJECTS, 10, 50)
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may hold letters that the terminal lacks
    try:
        app(prog_name="streambss")
    except StreambssError as error:
        report(error)
        sys.exit(1)
    finally:
        gc.freeze()  # nor need the interpreter walk them on its way out
