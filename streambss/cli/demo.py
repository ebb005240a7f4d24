"""`streambss demo`: simulate three talkers, separate them, and write a page to listen on."""

from pathlib import Path
from statistics import mean
from typing import TYPE_CHECKING, Annotated

import typer

from streambss.cli.live import NoBrowserOption, UiHostOption, UiPortOption, live_command, run_session
from streambss.cli.options import ForceOption, build_separator, console, warn

if TYPE_CHECKING:
    from streambss.lab import Scene
    from streambss.lab.demo import Trial
    from streambss.live.settings import Settings
    from streambss.results import Result

PAGE = "demo.html"


def demo(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the WAVs and page.")] = Path("demo"),
    force: ForceOption = False,
    ui: Annotated[
        bool,
        typer.Option(
            "--ui",
            help="Play the scene to the live view until Ctrl-C. Only recordings made there go into --out.",
            rich_help_panel="Live view",
        ),
    ] = False,
    ui_host: UiHostOption = None,
    ui_port: UiPortOption = None,
    no_browser: NoBrowserOption = False,
) -> None:
    """Separate three simulated talkers. Needs no hardware and no download."""
    from streambss.live.settings import Settings

    settings = Settings(ui=ui, ui_host=ui_host, ui_port=ui_port, no_browser=no_browser)
    if ui:
        _show_live(settings, out)
    else:
        _write_files(out, force)


def _show_live(settings: "Settings", out: Path) -> None:
    from streambss.web.live import reserve_view

    with live_command() as (live_console, stop), reserve_view(settings) as view:
        from streambss.lab import demo_scene, render
        from streambss.live.assembly import assemble_loop

        scene = demo_scene()
        live_console.print(_introduction(scene))
        rendering = render(scene)
        session = assemble_loop(rendering.mixture, scene.rate, rendering.array, "simulated scene")
        stop.defer()
        run_session(session, live_console, stop, view, out)


def _introduction(scene: "Scene") -> str:
    return (
        f"Simulating {len(scene.talkers)} talkers round {len(scene.array)} microphones ({scene.array.name}). "
        "The voices are synthetic."
    )


def _write_files(out: Path, force: bool) -> None:
    from rich.progress import Progress

    from streambss.io.folder import OutputFolder, writing
    from streambss.lab import demo_scene, render, simulation
    from streambss.lab.demo import run_trial

    scene = demo_scene()
    with OutputFolder(out, scene.rate, force=force, extras=(*simulation.FILES, PAGE)) as folder:
        console.print(_introduction(scene))
        rendering = render(scene)
        separator = build_separator(rendering.array, scene.rate)
        # Redrawn between blocks only, so that no other thread takes time from the engine while it is measured.
        with Progress(console=console, auto_refresh=False) as progress:
            task = progress.add_task("Separating", total=scene.samples)

            def keep(result: "Result") -> None:
                folder.write(result)
                progress.update(task, completed=folder.samples, refresh=True)
                for warning in result.warnings:
                    warn(warning)

            trial = run_trial(rendering, separator, keep)
        settings = {key: getattr(separator, key) for key in ("profile", "slots", "lookahead_s", "frames", "updates")}
        folder.close(settings | {"sdri_db": trial.gains_db, "engine_s": trial.engine_s})
    simulation.write_simulation(rendering, out)
    _print_outcome(trial)

    from streambss.lab.page import demo_page

    with writing(out):
        (out / PAGE).write_text(demo_page(trial), encoding="utf-8")
    print(f"Listen: {(out / PAGE).resolve().as_uri()}")


def _print_outcome(trial: "Trial") -> None:
    for number, truth, gain in zip(trial.numbers, trial.true_azimuths_deg, trial.gains_db, strict=True):
        if number is None:
            print(f"  The talker at {truth:.0f} degrees was not found.")
        else:
            found = round(trial.found_azimuth_deg(number)) % 360
            print(f"  talker-{number}.wav  {gain:+5.1f} dB  found at {found} degrees, truly at {truth:.0f}")
    for number in sorted(trial.outputs.keys() - trial.numbers):
        print(f"  talker-{number}.wav  matches nobody in the scene")
    print(f"Gain: {mean(trial.gains_db):+.1f} dB in SDR over the mixture, on average.")
    print(
        f"Speed: {trial.speed:.1f} times real time "
        f"({trial.rendering.scene.duration_s:g} s of sound in {trial.engine_s:.1f} s, compilation excluded)."
    )
