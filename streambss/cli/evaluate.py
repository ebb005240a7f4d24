"""`streambss evaluate`: score separated sound against the truth."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from streambss.cli.options import console
from streambss.errors import StreambssError

_HEADINGS = {"sdr_db": "SDR", "sir_db": "SIR", "sar_db": "SAR", "sdri_db": "SDRi", "siri_db": "SIRi", "sari_db": "SARi"}


def evaluate(
    simulated: Annotated[
        Path | None, typer.Argument(metavar="SIMULATED", help="A folder from `simulate` or `demo`.")
    ] = None,
    separated: Annotated[
        Path | None, typer.Argument(metavar="SEPARATED", help="A folder from `separate`, if it is another one.")
    ] = None,
    references: Annotated[
        list[Path] | None,
        typer.Option("--reference", "-r", metavar="FILE", help="In place of folders: one talker alone. Repeat it."),
    ] = None,
    estimates: Annotated[
        list[Path] | None,
        typer.Option("--estimate", "-e", metavar="FILE", help="A separated signal. Repeat it, in any order."),
    ] = None,
    mixture: Annotated[
        Path | None, typer.Option("--mixture", "-m", metavar="FILE", help="The unseparated sound, for improvements.")
    ] = None,
    active_only: Annotated[
        bool, typer.Option("--active-only", help="Score each talker only while they speak.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")] = False,
) -> None:
    """Print SDR, SIR and SAR, and their improvements over the mixture."""
    from streambss.lab.evaluation import evaluate_files, evaluate_folders

    if simulated and not (references or estimates or mixture):
        report = evaluate_folders(simulated, separated or simulated, active_only=active_only)
    elif references and estimates and not simulated:
        report = evaluate_files(references, estimates, mixture, active_only=active_only)
    else:
        raise StreambssError(
            "Give either folders, as in `streambss evaluate SIMULATED SEPARATED`, or files, each after an option of "
            "its own: `streambss evaluate -r a.wav -r b.wav -e x.wav -e y.wav -m mixture.wav`."
        )
    if as_json:
        print(json.dumps(report, indent=2))
        return
    print(_table(report))
    if any(talker["estimate"] is None for talker in report["talkers"]):
        treatment = "left out of the mean" if report["mean"]["sdri_db"] is None else "scored on the mixture"
        console.print(f"A talker without an estimate is {treatment}.")
    if report["unused"]:
        console.print(f"Matched to no talker: {', '.join(report['unused'])}")


def _table(report: dict[str, Any]) -> str:
    """Plain text, which is never cut to the terminal's width."""
    shown = [key for key in _HEADINGS if report["mean"][key] is not None]

    def cells(figures: dict[str, Any]) -> list[str]:
        return ["-" if figures[key] is None else f"{figures[key]:z.1f}" for key in shown]

    def labels(key: str) -> list[str]:
        paths = [Path(talker[key] or "(none)") for talker in report["talkers"]]
        names_tell = len({path.name for path in paths}) == len(set(paths))
        return [path.name if names_tell else str(path) for path in paths]

    rows = [
        ("Reference", "Estimate", [_HEADINGS[key] for key in shown]),
        *zip(labels("reference"), labels("estimate"), map(cells, report["talkers"]), strict=True),
        ("Mean, dB", "", cells(report["mean"])),
    ]
    first, second = max(len(row[0]) for row in rows), max(len(row[1]) for row in rows)
    return "\n".join(f"{a:{first}}  {b:{second}}" + "".join(f"{cell:>7}" for cell in rest) for a, b, rest in rows)
