"""The options and messages that commands share."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from streambss.errors import StreambssError

if TYPE_CHECKING:
    from streambss.engine.separator import Separator
    from streambss.geometry.array import MicArray

# File and device names may hold square brackets, and must stay whole for copying and searching.
console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)

ArrayOption = Annotated[
    str | None,
    typer.Option("--array", metavar="NAME|FILE", help="A preset from `streambss arrays`, or an array file."),
]
RotateOption = Annotated[
    float,
    typer.Option("--rotate", metavar="DEGREES", help="Turn the array counter-clockwise: adds to every azimuth."),
]
MirrorOption = Annotated[
    bool, typer.Option("--mirror", help="Make azimuths run the other way round. Applies before --rotate.")
]
ProfileOption = Annotated[
    str, typer.Option("--profile", metavar="NAME", help="default, low-latency, best (files only) or paper.")
]
MaxTalkersOption = Annotated[
    int | None,
    typer.Option("--max-talkers", metavar="N", help="How many talkers to follow at once.", show_default="up to 4"),
]
NoInjectionOption = Annotated[
    bool, typer.Option("--no-injection", help="Run the paper's baseline, which knows no directions.")
]
SensitivityOption = Annotated[
    float, typer.Option(metavar="0..1", help="Higher finds quiet talkers sooner, and risks false ones.")
]
TalkerOption = Annotated[
    list[float] | None,
    typer.Option("--talker", metavar="AZIMUTH", help="Keep a slot for this direction from the start. May be repeated."),
]
IgnoreOption = Annotated[
    list[str] | None,
    typer.Option("--ignore", metavar="FROM:TO", help="Find nobody in this sector, counter-clockwise. May be repeated."),
]
LinearOption = Annotated[bool, typer.Option("--linear", help="Use a linear filter alone, for speech recognisers.")]
ThreadsOption = Annotated[int, typer.Option(metavar="N", help="How many cores the engine may use.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace earlier results.")]


def warn(message: str) -> None:
    console.print(Text.assemble(("Warning: ", "yellow"), message))


def report(error: StreambssError) -> None:
    console.print(Text.assemble(("Error: ", "bold red"), str(error)))


def orient(array: "MicArray", rotate: float = 0.0, mirror: bool = False) -> "MicArray":
    """Apply --mirror and --rotate, and tell the user what to know about this array."""
    array = (array.mirrored() if mirror else array).rotated(rotate)
    for note in filter(None, [array.ambiguity, array.note]):
        console.print(f"Note: {note}")
    return array


def engine_arguments(
    profile: str,
    max_talkers: int | None,
    no_injection: bool,
    sensitivity: float,
    talker: list[float] | None,
    ignore: list[str] | None,
    linear: bool,
    threads: int,
) -> dict[str, Any]:
    """The Separator's keyword arguments for these options."""
    return {
        "profile": profile.lower(),
        "max_talkers": max_talkers,
        "injection": not no_injection,
        "sensitivity": sensitivity,
        "pinned_deg": talker or [],
        "ignored_deg": [_sector(text) for text in ignore or []],
        "linear": linear,
        "threads": threads,
    }


def _sector(text: str) -> tuple[float, float]:
    try:
        first, last = map(float, text.split(":"))
    except ValueError:
        raise StreambssError(f"--ignore takes two azimuths in degrees, such as 340:20, not {text!r}.") from None
    return first, last


def saying_if_compiling() -> AbstractContextManager[None]:
    from streambss.kernels.compiling import announce_compiling

    message = "Compiling the kernels for this CPU and array size. They are cached, so later starts are quick."
    return announce_compiling(lambda: console.print(message))


def build_separator(array: "MicArray", rate: int, **arguments: Any) -> "Separator":
    """A warm Separator."""
    from streambss.engine.separator import Separator

    with saying_if_compiling():
        return Separator(array, rate, **arguments)


def describe(separator: "Separator") -> dict[str, Any]:
    """The engine's settings and counts, for summary.json."""
    array = separator.array
    return {
        "array": {"name": array.name, "mics": array.positions.round(6), "channels": array.channels},
        "profile": separator.profile,
        "slots": separator.slots,
        "lookahead_s": separator.lookahead_s,
        "frames": separator.frames,
        "updates": separator.updates,
    }
