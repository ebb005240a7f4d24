"""`streambss arrays`: list the presets, or show one array."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from streambss.errors import StreambssError

if TYPE_CHECKING:
    from rich.table import Table

    from streambss.geometry.array import MicArray


def arrays(
    array: Annotated[
        str | None, typer.Argument(metavar="[NAME|FILE]", help="Show this preset, or check this array file.")
    ] = None,
    mount: Annotated[str, typer.Option(metavar="HOW", help="Show it as mounted: flat, upright or ceiling.")] = "flat",
) -> None:
    """List the array presets, or show one array in full."""
    from streambss.geometry.array import MicArray, presets
    from streambss.geometry.mounting import checked_mount

    output = Console(markup=False, emoji=False, highlight=False)
    if array is None:
        if checked_mount(mount) != "flat":
            raise StreambssError("--mount is for one array. Name a preset or a file, or leave it out.")
        output.print(_overview(presets()))
        output.print("\n* A line of microphones: front and back are ambiguous.")
        output.print(
            "Presets come from data sheets and published configurations, and are untested on hardware.", soft_wrap=True
        )
        output.print("`streambss arrays NAME` shows one in full.")
        return
    mics = MicArray.load(array).mounted(mount)
    device = f"{mics.capture_channels} channels" + (f" at {mics.rate} Hz" if mics.rate else "")
    output.print(f"{mics.name}: {len(mics)} microphones, {device}")
    output.print(_microphones(mics))
    if mics.face is not None:
        output.print(f"Faces the talkers along {(mics.face.round(3) + 0.0).tolist()}")
    if mics.device_names:
        output.print(f"Device names: {', '.join(mics.device_names)}")
    for note in filter(None, [mics.ambiguity, mics.note, mics.advice]):
        output.print(f"Note: {note}", soft_wrap=True)


def _overview(presets: Mapping[str, "MicArray"]) -> "Table":
    from rich.table import Column, Table

    facts = [Column(title, no_wrap=True) for title in ("Mics", "Channels", "kHz")]
    table = Table(Column("Preset", no_wrap=True), "Array", *facts, box=None, pad_edge=False)
    for name, array in presets.items():
        channels = f"{min(array.channels)}-{max(array.channels)} of {array.capture_channels}"
        shape = " *" if array.is_linear else ""
        table.add_row(name, array.name + shape, str(len(array)), channels, f"{(array.rate or 0) / 1000:g}")
    return table


def _microphones(array: "MicArray") -> "Table":
    from rich.table import Column, Table

    titles = ("Microphone", "Channel", "x (m)", "y (m)", "z (m)")
    table = Table(*[Column(title, justify="right") for title in titles], box=None, pad_edge=False)
    for number, (channel, position) in enumerate(zip(array.channels, array.positions, strict=True), 1):
        table.add_row(str(number), str(channel), *[f"{metres:.4f}" for metres in position])
    return table
