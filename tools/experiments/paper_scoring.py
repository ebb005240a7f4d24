"""How the paper's experiment is scored. Its text asks only for the SDR where each source is present."""

import numpy as np

from streambss.lab import Rendering, score
from streambss.lab.scoring import ratio_table

SKIPPED_S = 4.0  # the first minibatch is filling, and only one talker has begun
SHORTEST_S = 1.5  # of an utterance that is scored
ALONE_DB = 10  # an utterance whose SDR in the mixture is above this needs no separating, and is left out


def utterance_gains(scene: Rendering, outputs: np.ndarray, skipped_s: float = SKIPPED_S) -> list[float]:
    """Each utterance's SDR over the mixture's, in dB, on whichever of `outputs` (outputs, samples) suits it best."""
    signals, gains = np.vstack([outputs, scene.mixture[:, 0]]), []
    for image, turns in zip(scene.images, scene.turns, strict=True):
        for turn in turns:
            part = slice(round(max(skipped_s, turn.start_s) * scene.rate), round(turn.end_s * scene.rate))
            if len(image[part]) >= SHORTEST_S * scene.rate:
                *separated, mixed = ratio_table(image[None, part], signals[:, part])[0, :, 0]
                if mixed < ALONE_DB:
                    gains.append(max(separated) - mixed)
    return gains


def talker_gains(scene: Rendering, outputs: np.ndarray, skipped_s: float = SKIPPED_S) -> list[float]:
    """The same for each talker while they speak, on one output for the whole scene."""
    begin = round(skipped_s * scene.rate)
    scores = score(scene.images[:, begin:], outputs[:, begin:], scene.mixture[begin:], scene.speaking[:, begin:])
    return [entry.gain.sdr_db for entry in scores if entry.gain]
