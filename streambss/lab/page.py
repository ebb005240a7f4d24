"""The demo's web page. Sound, pictures and style are all inside the one file."""

import base64
import io
from html import escape
from pathlib import Path
from string import Template

import numpy as np
import soundfile
from matplotlib.image import imsave
from scipy.signal import spectrogram

from streambss.lab.demo import Trial

COLOURS = ("#e8590c", "#1c7ed6", "#2f9e44", "#ae3ec9")
STRAY_COLOUR = "#868e96"
RANGE_DB = 65
WINDOW_S = 0.032
TRUTH_STEP_S = 0.1


def demo_page(trial: Trial) -> str:
    scene = trial.rendering.scene
    figures = _Figures(trial)
    talkers = [_talker_card(trial, figures, index) for index in range(len(scene.talkers))]
    strays = [
        _card(f"Extra output {number}", "matches nobody in the scene", figures.sound(audio, f"Output {number}"))
        for number, audio in trial.outputs.items()
        if number not in trial.numbers
    ]
    return Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        talker_count=len(scene.talkers),
        microphones=len(scene.array),
        array=escape(scene.array.name),
        room=" &times; ".join(f"{side:g}" for side in scene.room_m),
        rt60=f"{scene.rt60_s:g}",
        gain=f"{np.mean(trial.gains_db):+.1f}",
        speed=f"{trial.speed:.1f}",
        lookahead=f"{1000 * trial.lookahead_s:.0f}",
        mixture=figures.sound(trial.rendering.mixture[:, 0], "The mixture"),
        talkers="\n".join(talkers + strays),
        rest=figures.sound(trial.rest, "The rest"),
        directions=figures.directions(),
        top_khz=f"{scene.rate / 2000:g}",
        range_db=RANGE_DB,
    )


def _colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _card(title: str, facts: str, body: str, colour: str = STRAY_COLOUR) -> str:
    return f'<article style="--colour:{colour}"><header><h3>{title}</h3><p>{facts}</p></header>{body}</article>'


def _talker_card(trial: Trial, figures: "_Figures", index: int) -> str:
    number, truth = trial.numbers[index], trial.true_azimuths_deg[index]
    clean = figures.sound(trial.rendering.images[index], f"The talker at {truth:.0f} degrees alone")
    body = f"<details><summary>Compare with this talker alone</summary>{clean}</details>"
    if number is None:
        return _card("Not found", f"at {truth:.0f}&deg;", body, _colour(index))
    facts = (
        f"found at {round(trial.found_azimuth_deg(number)) % 360}&deg;, truly at {truth:.0f}&deg; "
        f"<b>{trial.gains_db[index]:+.1f} dB</b>"
    )
    separated = figures.sound(trial.outputs[number], f"Talker {number}, separated")
    return _card(f"Talker {number}", facts, separated + body, _colour(index))


def _data_url(kind: str, buffer: io.BytesIO) -> str:
    return f"data:{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


class _Figures:
    """Plots on one time axis. All sounds share one gain and one colour scale, so that they can be compared."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._rate, self._duration_s = trial, trial.rendering.rate, trial.rendering.scene.duration_s
        mixture = trial.rendering.mixture[:, 0]
        sounds = (mixture, trial.rest, *trial.outputs.values(), *trial.rendering.images)
        self._gain = 0.9 / max(np.abs(sound).max() for sound in sounds)
        self._top_db = float(np.percentile(self._levels_db(mixture), 99.9))

    def sound(self, audio: np.ndarray, label: str) -> str:
        picture, sound = io.BytesIO(), io.BytesIO()
        scale = self._top_db - RANGE_DB, self._top_db
        imsave(picture, self._levels_db(audio), *scale, "magma", "jpeg", "lower", pil_kwargs={"quality": 85})
        soundfile.write(sound, self._gain * audio, self._rate, "PCM_16", format="FLAC")
        image = f'<img alt="Spectrogram: {label}" src="{_data_url("image/jpeg", picture)}">'
        player = f'<audio controls preload="metadata" aria-label="{label}" src="{_data_url("audio/flac", sound)}">'
        plot = self._plot(image, [f"{self._rate / 2000:g} kHz", f"{self._rate / 4000:g}", "0"])
        return f'<div class="sound">{plot}{player}</audio></div>'

    def directions(self) -> str:
        trial, marks = self._trial, []
        for azimuth in 90, 180, 270:
            marks.append(f'<line class="grid" x2="100%" y1="{self._y(azimuth)}" y2="{self._y(azimuth)}"/>')
        for index, spans in enumerate(trial.rendering.speech_s):
            for start_s, end_s in spans:
                times_s = np.r_[np.arange(start_s, end_s, TRUTH_STEP_S), end_s]
                marks.append(self._band(times_s, trial.rendering.directions(times_s)[0][index], _colour(index)))
        colours = {number: _colour(index) for index, number in enumerate(trial.numbers)}
        for event in trial.events:
            marks.append(
                f'<circle class="{"active" if event.active else "quiet"}" r="2" cx="{self._x(event.time_s)}" '
                f'cy="{self._y(event.azimuth_deg)}" fill="{colours.get(event.number, STRAY_COLOUR)}"/>'
            )
        chart = f'<svg role="img" aria-label="Reported and true azimuths over time">{"".join(marks)}</svg>'
        return self._plot(chart, [f"{azimuth}&deg;" for azimuth in range(360, -1, -90)])

    def _band(self, times_s: np.ndarray, azimuths_deg: np.ndarray, colour: str) -> str:
        points = [(self._x(time_s), self._y(azimuth)) for time_s, azimuth in zip(times_s, azimuths_deg, strict=True)]
        lines = "".join(
            f'<line x1="{points[at][0]}" y1="{points[at][1]}" x2="{points[at + 1][0]}" y2="{points[at + 1][1]}"/>'
            for at in np.flatnonzero(np.abs(np.diff(azimuths_deg)) < 180)  # no line across the wrap at 360
        )
        return f'<g class="truth" stroke="{colour}">{lines}</g>'

    def _plot(self, content: str, labels: list[str]) -> str:
        """The axes are HTML, so that their text keeps its size at any width."""
        heights = "".join(f"<span>{label}</span>" for label in labels)
        times = "".join(f"<span>{time_s:.3g} s</span>" for time_s in np.linspace(0, self._duration_s, 5))
        return (
            f'<div class="plot"><div class="y">{heights}</div><div class="area">{content}<i></i></div>'
            f'<div class="x">{times}</div></div>'
        )

    def _levels_db(self, audio: np.ndarray) -> np.ndarray:
        window = round(WINDOW_S * self._rate)
        power = spectrogram(audio, window="hann", nperseg=window, noverlap=window // 2, detrend=False)[2]
        return 10 * np.log10(power + 1e-20)

    def _x(self, time_s: float) -> str:
        return f"{100 * min(1, time_s / self._duration_s):.2f}%"

    def _y(self, azimuth_deg: float) -> str:
        return f"{100 - azimuth_deg / 3.6:.2f}%"
