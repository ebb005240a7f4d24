"""The `paper` profile's model: Fujiwara, Sekiguchi, Du and Yoshii, section 3.

Where the text can be read in several ways, `tools/experiments/paper_readings.py` compares them.
"""

import numpy as np

from streambss.kernels.layout import BLOCKS_PER_GROUP, GROUP, complex_from_lanes
from streambss.models.fastmnmf import FastMNMF
from streambss.models.online import PlainOnlineModel

FRAMES_PER_MATCH = 10  # as often as the paper's localiser looks
SPEECH_FRAMES = 60  # about 1 s: for so long the first talker is known before updates begin


class PublishedOnlineModel(PlainOnlineModel):
    """The published method, and which of its sources each slot should put out.

    As the paper notes, a talker often settles on a source other than the one that was started for them. So `order`
    gives each slot the source whose column of Q's inverse is most like its talker's steering vector.
    """

    def __init__(
        self, model: FastMNMF, partial_updates: int, bin_hz: float, band_hz: tuple[float, float], blind: bool = False
    ) -> None:
        """Columns are compared with steering vectors within `band_hz`. A `blind` model gets no injections."""
        from scipy.optimize import linear_sum_assignment  # slow to import, and no other profile needs it

        super().__init__(model, partial_updates)
        self._assign = linear_sum_assignment
        self.order = np.arange(len(model.G))  # each slot's source
        low, high = (round(hz / bin_hz / GROUP) * BLOCKS_PER_GROUP for hz in band_hz)
        self._band = slice(low, high)
        self._steering: dict[int, np.ndarray] = {}  # by slot: (bins, M) within the band, of unit length
        self._frames = 0
        self._first_update = 0 if blind else np.inf  # the count of frames that it waits for

    @property
    def ready(self) -> bool:
        """Whether the minibatch is full and, as far as can be known, has had speech in it.

        The model hardly recovers from its first updates. Made any sooner, they see little but the noise before the
        first word.
        """
        return self._filled == self._length and self._frames >= self._first_update

    def advance(self, thinning: int = 1) -> None:
        super().advance(thinning)
        self._frames += 1
        if self._steering and self._frames % FRAMES_PER_MATCH == 0:
            self._match_sources()

    def inject(self, source: int, steering: np.ndarray) -> None:
        """Give slot `source` to a newcomer, and restart the source that it puts out: no other talker is on that."""
        self._first_update = min(self._first_update, self._frames + SPEECH_FRAMES)
        super().inject(int(self.order[source]), steering)
        self.redirect(source, steering)

    def redirect(self, slot: int, steering: np.ndarray) -> None:
        """Note a talker's direction, for `order`. The model itself is not told."""
        self._steering[slot] = complex_from_lanes(steering[self._band])

    def _match_sources(self) -> None:
        """Maximise the sum over slots of mean_f |s_f^H a_f|^2 / |a_f|^2, for a slot's s and its source's column a."""
        slots, count = list(self._steering), len(self.order)
        columns = complex_from_lanes(self.model.A[self._band, :count])
        steering = np.stack(list(self._steering.values()), axis=-1)
        cosines = np.abs(columns @ steering.conj()) / np.linalg.norm(columns, axis=2, keepdims=True)
        similarity = np.zeros((count, count))
        similarity[slots] = np.square(cosines).mean(0).T
        if np.isfinite(similarity).all():  # otherwise the engine is about to start the models afresh
            self.order = self._assign(similarity, maximize=True)[1]
