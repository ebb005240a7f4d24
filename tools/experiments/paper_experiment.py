"""Repeat the experiment of Fujiwara, Sekiguchi, Du and Yoshii, with the default profile beside it.

    python -m tools.experiments.paper_experiment [--voices FOLDER] [--out paper.png]

Five scenes of three talkers, through the product's own outputs. Each utterance is scored on the output that suits it
best, and each talker on one output for the whole scene. `paper_readings` looks inside the model.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streambss import Separator, separate
from streambss.lab import Rendering, paper_scene, render
from streambss.lab.demo import run_trial
from tools.experiments.paper_scoring import talker_gains, utterance_gains

SEEDS = range(5, 10)  # no reading of the paper was chosen on these


def streamed(scene: Rendering, profile: str, injection: bool = True) -> np.ndarray:
    separator = Separator(scene.array, scene.rate, profile=profile, injection=injection)
    return np.array(list(run_trial(scene, separator, lambda _: None).outputs.values()))


METHODS = {
    "Offline,\n320 iterations": lambda scene: (
        separate(scene.mixture, scene.rate, sources=8, iterations=320, window_s=0.064).T
    ),
    "Online,\nno injection": lambda scene: streamed(scene, "paper", injection=False),
    "Online,\ninjection": lambda scene: streamed(scene, "paper"),
    "default\nprofile": lambda scene: streamed(scene, "default"),
}


def draw(results: dict[str, list[float]], path: Path) -> None:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.boxplot(list(results.values()), showfliers=False, medianprops={"color": "black"})
    for position, values in enumerate(results.values(), 1):
        axes.plot(position + np.linspace(-0.15, 0.15, len(values)), values, ".", color="tab:blue", alpha=0.7)
    axes.set_xticks(range(1, len(results) + 1), results)
    axes.set_ylabel("Each utterance's gain in SDR, dB")
    axes.grid(axis="y", alpha=0.3)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--voices", type=Path, help="a subfolder of utterances per speaker; default: synthetic voices")
    parser.add_argument("--out", type=Path, default=Path("paper.png"), help="the box plot")
    arguments = parser.parse_args()
    utterances: dict[str, list[float]] = {name: [] for name in METHODS}
    talkers: dict[str, list[float]] = {name: [] for name in METHODS}
    for seed in SEEDS:
        scene = render(paper_scene(seed, arguments.voices))
        for name, method in METHODS.items():
            outputs = method(scene)
            utterances[name] += utterance_gains(scene, outputs)
            talkers[name] += talker_gains(scene, outputs)
        print(f"seed {seed} done", flush=True)
    print(f"{'Gain in SDR, dB':26}  utterances  deviation  talkers  deviation")
    for name in METHODS:
        figures = (f"{np.mean(gains[name]):9.1f} {np.std(gains[name]):10.1f}" for gains in (utterances, talkers))
        print(f"{' '.join(name.split()):26}", *figures)
    draw(utterances, arguments.out)


if __name__ == "__main__":
    main()
