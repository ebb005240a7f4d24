"""ILRMA and consistent ILRMA: Algorithms 1 and 2 of Kitamura, Audio Source Separation Based on Independent Low-Rank
Matrix Analysis and Its Extensions."""

import numpy as np

from streambss.batch.method import Beams, Method
from streambss.batch.mixture import Mixture
from streambss.batch.settings import Settings
from streambss.kernels.layout import to_lanes
from streambss.kernels.spectra import write_powers

FAINT = 1e-3  # of a bin's loudest source at the reference microphone


class Ilrma(Method):
    low_rank = True

    def __init__(self, mixture: Mixture, settings: Settings, beams: Beams | None) -> None:
        super().__init__(mixture, settings, beams)
        self.start_factors()

    def step(self) -> float:
        self.demixer.update_factors(self.frames)
        self.silence_spare_bases()
        return self.demixer.descend(self.frames)


class ConsistentIlrma(Ilrma):
    """The factors are fitted to the spectrogram of each source's waveform, which ties neighbouring bins together.

    The paper scales Q and W by the projection back. Dividing it out of that spectrogram comes to the same.
    """

    def step(self) -> float:
        mixture, stft = self.mixture, self.mixture.stft
        waveforms = stft.inverse(self.raw_images(), mixture.samples) / mixture.peak
        consistent = mixture.to_lanes(stft.forward(waveforms))
        heard = np.square(np.abs(mixture.heard(self.model.A) / mixture.peak))
        heard = np.maximum(heard, FAINT**2 * heard.max(1, keepdims=True) + 1e-20)
        write_powers(consistent, to_lanes(1 / heard[:, : self.count]), mixture.gains, self.model.P)
        return super().step()
