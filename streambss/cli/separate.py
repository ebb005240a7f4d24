"""`streambss separate`: separate recordings into folders of results."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streambss.cli import options
from streambss.cli.methods import METHODS, check_options
from streambss.errors import StreambssError

whole_option = partial(typer.Option, rich_help_panel="Whole-recording methods", show_default=False)
many_option = partial(typer.Option, rich_help_panel="Many recordings", show_default=False)
METHOD_HELP = f"{', '.join(METHODS)}. stream is the engine that `live` runs; the others need no array."


def separate(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="Recordings (WAV, FLAC, AIFF and more), or folders of them."),
    ],
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="The results' folder. Several inputs get a subfolder each.")
    ],
    array: options.ArrayOption = None,
    rotate: options.RotateOption = 0.0,
    mirror: options.MirrorOption = False,
    profile: options.ProfileOption = "default",
    method: Annotated[str | None, typer.Option(metavar="NAME", help=METHOD_HELP, show_default="stream")] = None,
    max_talkers: options.MaxTalkersOption = None,
    sources: Annotated[
        int | None, typer.Option(metavar="N", help="How many sources to give. For stream, the same as --max-talkers.")
    ] = None,
    no_injection: options.NoInjectionOption = False,
    sensitivity: options.SensitivityOption = 0.5,
    talker: options.TalkerOption = None,
    ignore: options.IgnoreOption = None,
    linear: options.LinearOption = False,
    threads: options.ThreadsOption = 1,
    iterations: Annotated[int | None, whole_option(metavar="N", min=1, help="How many updates to make.")] = None,
    force: options.ForceOption = False,
    window: Annotated[
        float | None, whole_option(metavar="SECONDS", help="The STFT's window. By default it suits the recording.")
    ] = None,
    bases: Annotated[int | None, whole_option(metavar="N", help="NMF bases for each source.")] = None,
    update: Annotated[
        str | None, whole_option(metavar="ip|iss", help="Iterative projection, or iterative source steering.")
    ] = None,
    start: Annotated[
        str | None, whole_option(metavar="aligned|random", help="aligned, the default, avoids swapped bands.")
    ] = None,
    seed: Annotated[int | None, whole_option(metavar="N", help="Another seed than 0 gives another start.")] = None,
    model: Annotated[
        list[Path] | None, whole_option(metavar="FILE", help="For idlma: an ONNX model. Repeat it for each source.")
    ] = None,
    jobs: Annotated[
        int | None, many_option(metavar="N", min=1, help="Separate up to N recordings at once, in a process each.")
    ] = None,
    scheduler: Annotated[
        str | None,
        many_option(metavar="ADDRESS", help="Run on this Dask cluster. It must see the files under the same paths."),
    ] = None,
    annotations: Annotated[
        Path | None, whole_option(metavar="FILE", help="Repeat what `streambss edit` saved. INPUT is its recording.")
    ] = None,
    stage: Annotated[
        str | None,
        whole_option(metavar="NAME", help="For stereo: all (the default), paper, or ratio, ica or inverse alone."),
    ] = None,
    mount: options.MountOption = "flat",
) -> None:
    """Separate recordings into a file per talker, or a stereo mix into its parts."""
    from streambss.cli.progress import Display
    from streambss.geometry.array import MicArray
    from streambss.geometry.mounting import checked_mount
    from streambss.jobs.job import Outcome
    from streambss.jobs.local import run_locally
    from streambss.jobs.plan import plan

    mount = checked_mount(mount)
    values = {
        "--profile": profile.lower(),
        "--no-injection": no_injection,
        "--sensitivity": sensitivity,
        "--talker": talker,
        "--ignore": ignore,
        "--linear": linear,
        "--iterations": iterations,
        "--window": window,
        "--bases": bases,
        "--update": update and update.lower(),
        "--start": start and start.lower(),
        "--seed": seed,
        "--model": model,
        "--stage": stage and stage.lower(),
    }
    if annotations is not None:
        from streambss.cli.replay import replay

        values |= {"--method": method and method.lower(), "--sources": sources, "--max-talkers": max_talkers}
        values |= {"--array": array, "--rotate": rotate or None, "--mirror": mirror or None}
        values |= {"--mount": None if mount == "flat" else mount}
        replay(annotations, inputs, out, values | {"--jobs": jobs, "--scheduler": scheduler}, threads, force)
        return
    method = "stream" if method is None else method.lower()
    check_options(method, values)
    if sources is not None and max_talkers not in (None, sources):
        raise StreambssError("--sources and --max-talkers disagree. Give only one of them.")
    if scheduler is not None and jobs is not None:
        raise StreambssError("With --scheduler, the cluster's workers set how many jobs run at once. Leave --jobs out.")
    if scheduler is not None and not scheduler.strip():
        raise StreambssError("--scheduler is empty. Give the scheduler's address, as tcp://HOST:PORT.")
    if array is None and mount != "flat":
        raise StreambssError("--mount has no effect without --array. Add that, or leave it out.")
    mics = None if array is None else options.orient(MicArray.load(array), rotate, mirror, mount)
    runner = METHODS[method].make(method, mics, sources if max_talkers is None else max_talkers, threads, values)
    settings = {"method": method, "mount": mount, "rotate_deg": rotate, "mirror": mirror}
    planned, complaints = plan(inputs, out, runner, settings, force)

    with Display(len(planned) + len(complaints), many=planned[0].resumable) as display:
        for complaint in complaints:
            display.count(Outcome("failed", complaint))
        if scheduler is None:
            run_locally(planned, jobs or 1, display)
        else:
            from streambss.jobs.cluster import run_on_cluster

            run_on_cluster(planned, scheduler, display)
    raise typer.Exit(1 if display.counts["failed"] else 0)
