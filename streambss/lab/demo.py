"""Run the engine over a rendered scene as if it were live, and measure the outcome."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from streambss.lab.rendering import Rendering
from streambss.lab.scoring import Score, score
from streambss.results import Result, Talker

if TYPE_CHECKING:
    from streambss.engine.separator import Separator

BLOCK_S = 0.032  # as a sound device might deliver it


@dataclass(frozen=True, eq=False)
class Trial:
    rendering: Rendering
    outputs: dict[int, np.ndarray]  # by the engine's talker number
    rest: np.ndarray
    events: tuple[Talker, ...]
    scores: list[Score]  # one for each of the scene's talkers
    engine_s: float  # time spent inside the engine
    lookahead_s: float

    @property
    def speed(self) -> float:
        """Seconds of sound separated in each second."""
        return self.rendering.scene.duration_s / self.engine_s

    @property
    def gains_db(self) -> list[float]:
        return [entry.gain.sdr_db for entry in self.scores if entry.gain]

    @property
    def numbers(self) -> list[int | None]:
        """The output that carries each of the scene's talkers."""
        return [None if entry.estimate is None else list(self.outputs)[entry.estimate] for entry in self.scores]

    @property
    def true_azimuths_deg(self) -> list[float]:
        """Where each talker begins."""
        return self.rendering.directions(np.zeros(1))[0][:, 0].tolist()

    def found_azimuth_deg(self, number: int) -> float:
        """The circular mean of an output's reported directions."""
        angles = np.radians([event.azimuth_deg for event in self.events if event.number == number])
        return float(np.degrees(np.angle(np.exp(1j * angles).sum())) % 360)


def run_trial(rendering: Rendering, separator: "Separator", keep: Callable[[Result], None]) -> Trial:
    """`keep` gets each result, and its time is not counted."""
    block, results, engine_s = round(BLOCK_S * rendering.rate), [], 0.0
    for start in (*range(0, len(rendering.mixture), block), None):
        began = time.perf_counter()
        result = separator.flush() if start is None else separator.process(rendering.mixture[start : start + block])
        engine_s += time.perf_counter() - began
        results.append(result)
        keep(result)

    audio = np.concatenate([result.audio for result in results])
    owners = np.concatenate([result.owners for result in results])
    outputs = {number: (audio * (owners == number)).sum(axis=1) for number in np.unique(owners).tolist() if number}
    return Trial(
        rendering,
        outputs,
        np.concatenate([result.rest for result in results]),
        tuple(event for result in results for event in result.events),
        score(rendering.images, np.array(list(outputs.values())), rendering.mixture),
        engine_s,
        separator.lookahead_s,
    )
