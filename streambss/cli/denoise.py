"""`streambss denoise`: remove musical noise from a recording."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streambss.cli import options

model_option = partial(typer.Option, rich_help_panel="Model")


def denoise(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A recording (WAV, FLAC, AIFF and more).")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The result. Its suffix names the format.")],
    components: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each component's sound, the factors and a picture.")
    ] = None,
    force: options.ForceOption = False,
    model: Annotated[str, model_option(metavar="NAME", help="ggd, student-t, cauchy, is or complex.")] = "ggd",
    shape: Annotated[
        float | None, model_option(metavar="X", help="For ggd: lower has heavier tails.", show_default="1")
    ] = None,
    domain: Annotated[
        float | None,
        model_option(metavar="X", help="For ggd and student-t: 1 models magnitudes, 2 powers.", show_default="2"),
    ] = None,
    degrees: Annotated[
        float | None, model_option(metavar="X", help="For student-t: the degrees of freedom.", show_default="2")
    ] = None,
    bases: Annotated[int | None, model_option(metavar="N", help="How many components.", show_default="30")] = None,
    iterations: Annotated[
        int | None,
        model_option(metavar="N", help="How many updates the last fit makes.", show_default="12; 2 for complex"),
    ] = None,
    seed: Annotated[int, model_option(metavar="N", help="Another seed gives another start.")] = 0,
) -> None:
    """Remove musical noise: the specks that masks and spectral subtraction leave."""
    from streambss.cli.progress import one_bar
    from streambss.denoising.files import denoise_file
    from streambss.denoising.settings import BASES, Settings
    from streambss.jobs.termination import exiting_on_sigterm
    from streambss.kernels.compiling import announce_compiling

    settings = Settings(model.lower(), shape, domain, degrees, BASES if bases is None else bases, iterations, seed)
    compiling = announce_compiling(lambda: options.console.print("Compiling for this CPU. Later starts are quicker."))
    with exiting_on_sigterm(), compiling, one_bar(source.name) as progress:
        specks, warnings = denoise_file(source, out, settings, components, force, progress)
    for warning in warnings:
        options.warn(warning)
    outcome = f"Removed about {specks} specks" if specks else "Found no musical noise, so the sound is unchanged"
    options.console.print(f"{outcome}. Wrote {out}" + (f" and {components}." if components else "."))
