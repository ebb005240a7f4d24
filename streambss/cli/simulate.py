"""`streambss simulate`: render a scene into a mixture and its truth."""

import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streambss.cli.options import ForceOption, console
from streambss.errors import StreambssError

if TYPE_CHECKING:
    from streambss.lab.scene import Scene


def simulate(
    scene: Annotated[str, typer.Argument(metavar="SCENE", help="A TOML scene file, or a built-in: paper, demo.")],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the mixture and its truth.")],
    seed: Annotated[int | None, typer.Option(metavar="N", help="Another draw of the scene's random choices.")] = None,
    voices: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Real voices for a built-in scene: a subfolder of audio for each speaker."),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Simulate talkers in a room: a mixture, each talker alone, and their true directions."""
    from streambss.lab.clips import VOICES, clip_paths
    from streambss.lab.rendering import render
    from streambss.lab.simulation import ARRAY, MIXTURE, check_destination, write_simulation

    chosen, inputs = _choose(scene, seed, voices)
    inputs += [path for _, s in chosen.labelled_sounds() if isinstance(s.audio, Path) for path in clip_paths(s.audio)]
    check_destination(out, force=force, inputs=inputs)
    with console.status("Simulating the room"):
        rendering = render(chosen)
    write_simulation(rendering, out)

    count = len(chosen.talkers)
    talkers = "1 talker" if count == 1 else f"{count} talkers"
    console.print(f"Wrote {chosen.duration_s:g} s of {talkers} on {len(chosen.array)} microphones to {out}")
    if any(talker.audio in VOICES for talker in chosen.talkers):
        console.print("The built-in voices are synthetic.")
    command = ["streambss", "separate", out / MIXTURE, "--array", out / ARRAY, "--out", out / "separated"]
    console.print(f"Next: {shlex.join(map(str, command))}")


def _choose(name: str, seed: int | None, voices: Path | None) -> tuple["Scene", list[Path]]:
    """The scene, and the typed files that describe it."""
    from streambss.lab.builtin import SCENES
    from streambss.lab.scenefile import array_file, read_scene

    if name.lower() in SCENES:
        return SCENES[name.lower()](seed or 0, voices), []
    if not os.path.exists(name):  # noqa: PTH110 - Path.exists raises on a name that is too long
        raise StreambssError(f"There is no scene called {name!r}. Give a TOML file, or {' or '.join(SCENES)}.")
    if voices is not None:
        raise StreambssError("--voices is for the built-in scenes. In a scene file, set each talker's `audio`.")
    path = Path(name)
    scene = read_scene(path)
    return scene if seed is None else replace(scene, seed=seed), list(filter(None, [path, array_file(path)]))
