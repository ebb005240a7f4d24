"""Run for a long time on 8 microphones, and check that nothing wears out.

    python -m tools.soak live [--minutes 30] [--voices SPEECH]      `streambss live`, through PortAudio
    python -m tools.soak offline [--minutes 120] [--voices SPEECH]  the engine alone, as fast as it goes

Three people talk for two minutes, over and over, so that the start and the end of a run hear the same speech.
The exit status is 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import soundfile
from scipy import signal

from streambss import Separator
from streambss.io.folder import OutputFolder
from streambss.lab import Rendering, demo_scene, render, score

RATE, ROUND_MINUTES = 16_000, 2
ROUND = ROUND_MINUTES * 60 * RATE + 101  # no whole number of hops, so each round is cut into other frames
JUDGED_ROUNDS = 5
PLAY_BUFFER_S = 0.3  # the default is as short as can be, and grows only after gaps
ALLOWED_LOSS_DB, ALLOWED_GROWTH = 1.0, 0.02
Check = tuple[str, bool]


def resident_mb(process: psutil.Process) -> float:
    return sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]) / 1e6


def offline(scene: Rendering, rounds: int, folder: Path) -> tuple[list[float], int]:
    """Record into `folder`. Returns the memory after each round, and the sample at which the first one starts."""
    separator, memory = Separator(scene.array, RATE), []
    with OutputFolder(folder, RATE) as files:
        for _ in range(rounds):
            for start in range(0, ROUND, RATE):
                files.write(separator.process(scene.mixture[start : start + RATE]))
            memory.append(resident_mb(psutil.Process()))
        files.write(separator.flush())
    return memory, 0


def live(scene: Rendering, rounds: int, folder: Path) -> tuple[list[float], int]:
    """As `offline`, from a virtual array, while playing the talkers and writing utterances and events."""
    from tests.live.virtual_sound import EIGHT_MICS, SPEAKERS, virtual_sound

    with virtual_sound() as sound:
        outputs = [
            "--record",
            folder,
            "--play",
            SPEAKERS,
            "--play-buffer",
            PLAY_BUFFER_S,
            "--utterances",
            folder.with_name("utterances"),
        ]
        outputs += ["--events", folder.with_name("events.jsonl"), "--rate", RATE]
        (array := folder.with_name("array.toml")).write_text(f"mics = {scene.array.positions.tolist()}")
        command = sound.streambss("live", "--device", EIGHT_MICS, "--array", array, *outputs)
        command.wait_for_sound(folder)
        layout = ["--channels=8", f"--rate={RATE}", "--format=float32le", "--latency-msec=4000"]
        player = ["pacat", "--raw", "--no-remap", "--device=eight", *layout]
        with subprocess.Popen(player, stdin=subprocess.PIPE, env=sound.environment) as feeder:

            def feed() -> None:
                assert feeder.stdin
                with feeder.stdin as pipe:
                    pipe.writelines([scene.mixture.astype("<f4").tobytes()] * rounds)

            threading.Thread(target=feed, daemon=True).start()
            memory = []
            for _ in range(rounds):
                time.sleep(ROUND / RATE)
                memory.append(resident_mb(psutil.Process(command.process.pid)))
        time.sleep(1)
        command.process.terminate()
        command.status()
        print(*(line for line in command.stderr.splitlines() if line.startswith(("Warning", "Error"))), sep="\n")
    heard = np.sum([soundfile.read(file, 60 * RATE)[0] for file in folder.glob("*.wav")], axis=0)
    return memory, int(signal.correlate(heard, scene.mixture[: 20 * RATE, 0], "valid").argmax())


def gain_db(scene: Rendering, folder: Path, starts: range) -> float:
    """The mean SDR improvement in the rounds at `starts`. One file must serve a talker throughout a round."""
    gains = []
    for start in starts:
        tracks = [soundfile.read(file, ROUND, start, fill_value=0)[0] for file in folder.glob("talker-*.wav")]
        gains += [each.gain.sdr_db for each in score(scene.images, np.array(tracks), scene.mixture) if each.gain]
    return float(np.mean(gains))


def soak(mode: str, minutes: int, voices: Path | None) -> Iterator[Check]:
    scene = render(replace(demo_scene(voices=voices), duration_s=ROUND / RATE))
    rounds = minutes // ROUND_MINUTES
    judged = min(JUDGED_ROUNDS, rounds // 2)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "recording")
        memory, offset = (live if mode == "live" else offline)(scene, rounds, folder)
        summary = json.loads((folder / "summary.json").read_text())
        starts = range(offset, offset + rounds * ROUND, ROUND)
        first, last = (gain_db(scene, folder, part) for part in (starts[:judged], starts[-judged:]))
    span = f"{judged * ROUND_MINUTES} minutes"
    print("Memory after each round, MB:", *(f"{each:.0f}" for each in memory))
    yield f"SDR improvement {first:.1f} dB in the first {span}, {last:.1f} in the last", last > first - ALLOWED_LOSS_DB
    early, late = max(memory[:judged]), max(memory[-judged:])
    yield f"memory {early:.0f} MB in the first {span}, {late:.0f} in the last", late < (1 + ALLOWED_GROWTH) * early
    yield f"{len(summary['talkers'])} talkers of {len(scene.images)}", len(summary["talkers"]) == len(scene.images)
    if mode == "live":
        print(f"Load {summary['load']:.0%}; updates were shed for {summary['shed_s']:.1f} s.")
        for place, lost in summary["dropouts_by_place"].items():
            yield f"{place}: {lost['count']} dropouts, {lost['seconds']} s", lost["count"] == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mode", choices=["live", "offline"])
    parser.add_argument("--minutes", type=int)
    parser.add_argument("--voices", type=Path, help="a folder with a subfolder of utterances for each speaker")
    arguments = parser.parse_args()
    minutes = arguments.minutes or (30 if arguments.mode == "live" else 120)
    if minutes < 2 * ROUND_MINUTES or (arguments.mode == "live" and minutes > 58):
        parser.error("A soak takes 4 minutes or more, and a live one must end before its recording rolls over.")
    checks = list(soak(arguments.mode, minutes, arguments.voices))
    for text, met in checks:
        print("ok  " if met else "MISS", text)
    sys.exit(not all(met for _, met in checks))


if __name__ == "__main__":
    main()
