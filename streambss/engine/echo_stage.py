"""The engine's first stage: finds each block's reference, and has its echo cancelled."""

from collections import deque
from functools import cache

import numpy as np

from streambss.dsp.sanitising import LARGEST_SAMPLE, sanitise
from streambss.echo.canceller import EchoCanceller
from streambss.errors import StreambssError
from streambss.geometry.array import MAX_REFERENCES, MicArray, has_device_layout
from streambss.kernels.echo_samples import survey
from streambss.kernels.residual import withhold
from streambss.localise.loudspeaker import Echo

NOT_NUMBERS = "The reference has samples that are NaN, infinite or absurdly large. They are filled in."
SPIKE, MOST_SPIKES = 1e3, 4  # times the peak so far; samples in a hop, beyond which the playback has just grown loud
OVERESTIMATE, LEAST_GAIN = 2.0, 0.05  # of the residual's share, in the Wiener gain that takes it from the talkers


class EchoStage:
    """Until something is played there is no canceller, and the microphones pass untouched."""

    def __init__(self, array: MicArray, rate: int, hop: int, block: int, *, loopback: bool, masks: bool) -> None:
        """`block` is the canceller's, and a whole number of hops. Without `masks`, the talkers keep the residual."""
        self._array, self._rate, self._block, self._masks = array, rate, block, masks
        self._loopback = array.reference if loopback else ()
        self._playback = np.zeros((MAX_REFERENCES, hop), np.float32)  # of the hop that is being filled
        self._canceller: EchoCanceller | None = None
        self._warnings: list[str] = []
        self._has_warned, self._peak = False, 0.0
        self._frames = deque[np.ndarray | None]()  # the residual's shares in the frames that the models hold

    @property
    def removed_db(self) -> float | None:
        return self._canceller.removed_db if self._canceller else None

    @property
    def is_unsettled(self) -> bool:
        """Whether the microphones may hold more echo than the residual's model expects."""
        return self._canceller is not None and self._canceller.doubt.holds

    @property
    def latest(self) -> Echo | None:
        """What may be left of the echo in the latest hop."""
        residual = self._canceller.residual if self._canceller else None
        return Echo(residual.shares, residual.ratios, residual.responses) if residual else None

    def expect(self) -> None:
        """Note that the latest hop's frame is on its way through the models."""
        residual = self._canceller.residual if self._masks and self._canceller else None
        self._frames.append(residual.shares if residual else None)

    def withhold(self, frames: list[np.ndarray]) -> list[np.ndarray]:
        """Scale the slots' spectra by 1 - OVERESTIMATE share, which leaves the residual to the rest."""
        for spectra in frames:
            if (shares := self._frames.popleft()) is not None:
                bands = _bands(len(shares), spectra.shape[1])
                withhold(shares, bands, float(OVERESTIMATE), LEAST_GAIN, np.empty(len(bands), np.float32), spectra)
        return frames

    def take_warnings(self) -> tuple[str, ...]:
        warnings, self._warnings = tuple(self._warnings), []
        return warnings

    def split(self, block: np.ndarray, reference: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The microphones (samples, mics) and the playback (samples, 1 or 2), from the arguments of `process`."""
        block = np.asarray(block)
        mics = self._array.pick(block)
        if mics.dtype.kind not in "fi":
            raise StreambssError(f"Audio must be floats or signed integers, not {mics.dtype}.")
        if reference is not None:
            return mics, _checked_reference(reference, len(mics))
        if self._loopback and has_device_layout(self._array, block.shape[1]):
            return mics, block[:, self._loopback]
        return mics, np.zeros((len(mics), 1), np.float32)

    def play(self, piece: np.ndarray, start: int) -> None:
        """Note the playback (samples, 1 or 2) from sample `start` of the hop. Mono counts as two equal channels."""
        with np.errstate(over="ignore"):
            self._playback[:, start : start + len(piece)] = piece.T

    def cancel(self, hop: np.ndarray, usable: np.ndarray) -> None:
        """Take the echo out of `hop` (mics, samples), in place. Only the input's last hop may be short."""
        if not (self._canceller or self._playback.any()):  # without a reference, no kernel is compiled for it
            return
        playback = np.ascontiguousarray(self._playback[:, : hop.shape[1]])
        peak = survey(playback)[0]
        if not (playback.size and (self._canceller or (peak and (playback != playback[:, :1]).any()))):
            return
        if not peak < LARGEST_SAMPLE:
            sanitise(playback)
            peak = survey(playback)[0]
            self._warnings += [] if self._has_warned else [NOT_NUMBERS]
            self._has_warned = True
        self._remove_spikes(playback, peak)
        self._canceller = self._canceller or EchoCanceller(len(hop), self._rate, self._block)
        if hop.flags.c_contiguous:
            self._canceller.cancel(hop, playback, usable)
        else:
            self._canceller.cancel(packed := hop.copy(), playback, usable)
            hop[:] = packed

    def _remove_spikes(self, playback: np.ndarray, peak: float) -> None:
        """No loudspeaker plays a corrupt sample as it stands, and the filter would take long to get over its error."""
        if peak > SPIKE * self._peak > 0:
            spikes = np.abs(playback) > SPIKE * self._peak
            if np.count_nonzero(spikes.any(0)) <= MOST_SPIKES:
                playback[spikes] = 0
                return
        self._peak = max(self._peak, peak)


@cache
def _bands(count: int, bins: int) -> np.ndarray:
    """For each bin from 0 Hz to half the rate, which of `count` equal bands holds it."""
    return np.minimum(np.arange(bins) * count // (bins - 1), count - 1)


def _checked_reference(reference: np.ndarray, samples: int) -> np.ndarray:
    reference = np.asarray(reference)
    if reference.dtype.kind not in "fi":
        raise StreambssError(f"The reference must be floats or signed integers, not {reference.dtype}.")
    columns = reference[:, None] if reference.ndim == 1 else reference
    if columns.ndim != 2 or len(columns) != samples or not 1 <= columns.shape[1] <= MAX_REFERENCES:
        raise StreambssError(
            f"The reference must be as long as the block, with one or two channels: ({samples},), ({samples}, 1) or "
            f"({samples}, 2), not {reference.shape}."
        )
    return columns
