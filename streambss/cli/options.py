"""The options and messages that commands share."""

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
    str, typer.Option("--profile", metavar="NAME", help="The engine's settings: default, or paper for the paper's.")
]
MaxTalkersOption = Annotated[
    int | None,
    typer.Option("--max-talkers", metavar="N", help="How many talkers to follow at once.", show_default="up to 4"),
]
NoInjectionOption = Annotated[
    bool, typer.Option("--no-injection", help="Run the paper's baseline, which knows no directions.")
]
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


def build_separator(
    array: "MicArray", rate: int, profile: str = "default", max_talkers: int | None = None, no_injection: bool = False
) -> "Separator":
    """A warm Separator. Says so if its kernels have to be compiled first."""
    from streambss.engine.separator import Separator
    from streambss.kernels.compiling import announce_compiling

    message = "Compiling the kernels for this CPU and array size. They are cached, so later starts are quick."
    with announce_compiling(lambda: console.print(message)):
        return Separator(array, rate, profile=profile.lower(), max_talkers=max_talkers, injection=not no_injection)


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
