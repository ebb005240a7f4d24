"""Self-calibration while the sound runs."""

import numpy as np

from streambss.calibration.coherence import SHARED_BANDS, BandCovariances
from streambss.calibration.gains import GainFit, minimum_phase_curves
from streambss.calibration.wiring import OrderFit, polarities
from streambss.geometry.symmetry import symmetries
from streambss.results import Calibration

FRAME_S, LATER_FRAME_S, LATER_S = 0.03, 0.12, 3.0  # between the frames that are used: at first, and after so much sound
FILLING_S = 0.22  # after the start and after digital silence, whose edge smears over all bands while in the window
LEAST_S = 0.05  # of sound, summed over the bands, before anything is corrected
NEW_SHARE, LONGEST_WAIT_S = 0.1, 16.0  # the next estimate waits until the evidence has grown by either
# At low frequencies, a change of a tenth of a decibel upsets what the models have learnt. So after SETTLING_S of speech
# the correction is frozen, except in a band where it proves wrong by more than RESETTLING_DB.
SETTLING_S, RESETTLING_DB = 1.5, 1.0


class Calibrator:
    """Takes the spectra as they were recorded, and keeps the `weights` and `positions` that make the array ideal."""

    def __init__(self, positions: np.ndarray, bin_hz: float, bins: int, hop_s: float) -> None:
        mics = len(positions)
        self._given, self._bin_hz, self._bins = positions, bin_hz, bins
        self._hop_s, self._waited_s = hop_s, -FILLING_S
        self.signs, self._places = np.ones(mics, int), np.arange(mics)
        self._gains_db = np.full(mics, np.nan)
        self.weights = np.ones((mics, bins), np.complex64)  # for the spectra; the first usable microphone's are 1
        self.fits = True  # whether the sound agrees with `positions`
        self._warnings: list[str] = []
        self._mics = np.arange(mics)
        self.use(np.ones(mics, bool))
        self._curves = minimum_phase_curves(self.heard.centres_hz, bin_hz, bins)

    @property
    def positions(self) -> np.ndarray:
        return self._given[self._places]

    @property
    def has_neighbours(self) -> bool:
        """Whether the microphones are close enough to hear the same at low frequencies."""
        return len(self._mics) > 1 and bool(self._gain_fit.measurable.all())

    @property
    def _is_settled(self) -> bool:
        return bool(self.heard.seconds[:SHARED_BANDS].mean() > SETTLING_S)

    def take_warnings(self) -> tuple[str, ...]:
        warnings, self._warnings = tuple(self._warnings), []
        return warnings

    def use(self, usable: np.ndarray) -> None:
        """Listen to these microphones alone, and afresh. What was found holds until there is new evidence."""
        returning = np.setdiff1d(np.flatnonzero(usable), self._mics)
        self.weights[returning] = self.signs[returning, None] * self.signs[self._mics[0]]
        self._mics = np.flatnonzero(usable)
        self.heard = BandCovariances(len(self._mics), self._bin_hz, self._bins)
        self._estimated_at, self._corrected_db = 0.0, np.zeros((len(self.heard.seconds), len(self._mics)))
        self.weights = self.weights / self.weights[self._mics[0]]
        self._stride_s = FRAME_S
        self._fit_geometry()
        self._publish()

    def note_silence(self) -> None:
        """The latest hop held nothing at all, as from a muted device."""
        self._waited_s = -FILLING_S

    def push(self, spectra: np.ndarray) -> bool:
        """Take a frame (mics, bins). True if `signs` or `positions` have changed."""
        self._waited_s += self._hop_s
        if self._waited_s < self._stride_s or len(self._mics) < 2:
            return False
        self.heard.push(spectra, self._mics, min(self._waited_s, 2 * LATER_FRAME_S))
        self._waited_s = 0.0
        if self._is_settled or self.heard.loud_s > LATER_S:
            self._stride_s = LATER_FRAME_S
        evidence = self.heard.total_s
        if evidence < LEAST_S or evidence - self._estimated_at < min(NEW_SHARE * evidence, LONGEST_WAIT_S):
            return False
        self._estimated_at = evidence
        rewired = self._check_polarity() or self._check_order()
        self._equalise(rewired)
        self._publish()
        return rewired

    def _publish(self) -> None:
        """Other threads read `found`, so it is replaced whole."""
        gains = tuple(None if np.isnan(gain) else round(float(gain), 1) + 0.0 for gain in self._gains_db)
        # Each one's gain as a factor, once those of all the usable ones have been measured.
        self.gains = None if np.isnan(self._gains_db[self._mics]).any() else 10 ** (np.nan_to_num(self._gains_db) / 20)
        self.found = Calibration(gains, tuple((self.signs < 0).tolist()), tuple(self._places.tolist()))

    def _fit_geometry(self) -> None:
        if len(self._mics) > 1:
            positions = self.positions[self._mics]
            self._gain_fit, self._order_fit = GainFit(positions), OrderFit(positions, self.heard.centres_hz)

    def _check_polarity(self) -> bool:
        known = self.signs[self._mics]
        signs = polarities(self.heard, self.positions[self._mics], known)
        if np.array_equal(signs, known):
            return False
        for mic in self._mics[signs != known]:
            self.signs[mic] *= -1
            news = "is inverted, which is being corrected." if self.signs[mic] < 0 else "is no longer inverted."
            self._warnings.append(f"Microphone {mic + 1} {news}")
        return True

    def _check_order(self) -> bool:
        if len(self._mics) < len(self._places):  # the right place may be that of one which is left out
            return False
        order, self.fits = self._order_fit.order(self.heard, self.signs)
        if order is None:
            return False
        # Turned and mirrored orders fit alike. The likeliest moves fewest channels from the array file's order.
        alike = symmetries(np.linalg.norm(self._given[:, None] - self._given, axis=-1))[:, self._places[order]]
        moves = (alike != self._mics).sum(1)
        places = np.array(min(alike[moves == moves.min()].tolist()))
        if np.array_equal(places, self._places):
            return False
        self._places = places
        is_ambiguous = np.count_nonzero(moves == moves.min()) > 1
        caveat = " Directions may come out turned or mirrored." if is_ambiguous else ""
        self._fit_geometry()
        if moved := [str(mic + 1) for mic, place in enumerate(self._places) if mic != place]:
            self._warnings.append(
                f"Microphones {', '.join(moved[:-1])} and {moved[-1]} are exchanged, which is being corrected.{caveat} "
                "`streambss doctor` prints an array file with the right order."
            )
        else:
            self._warnings.append("The microphones are in their given order again.")
        return True

    def _equalise(self, rewired: bool) -> None:
        gains_db, response_db = self._gain_fit.gains_db(self.heard)
        self._gains_db[self._mics] = np.where(self._gain_fit.measurable, gains_db, np.nan)
        wrong = np.abs(response_db - self._corrected_db).max(1) > RESETTLING_DB
        changing = wrong | (not self._is_settled)
        if rewired or changing.any():
            self._corrected_db[changing] = response_db[changing]
            relative_db = (self._corrected_db[:, :1] - self._corrected_db).T.astype(np.complex64)
            signs = self.signs[self._mics, None] * self.signs[self._mics[0]]
            self.weights[self._mics] = signs * np.exp(relative_db @ self._curves)
