"""Raw PCM: interleaved little-endian samples with no header."""

from dataclasses import dataclass

import numpy as np

from streambss.errors import StreambssError

FORMATS = ("s16le", "s24le", "s32le", "f32le")  # those that users choose from, under ffmpeg's names
_WIDTHS = {"u8": 1, "s8": 1, "s16le": 2, "s24le": 3, "s32le": 4, "f32le": 4, "f64le": 8}


@dataclass(frozen=True)
class Layout:
    """All that a reader of raw PCM must be told."""

    format: str
    rate: int
    channels: int

    def __str__(self) -> str:
        return f"{self.format}, {self.rate} Hz, {self.channels} channel{'s' * (self.channels != 1)}"

    @property
    def frame_bytes(self) -> int:
        return _WIDTHS[self.format] * self.channels


def format_named(name: str, flag: str) -> str:
    """One of FORMATS, which may be spelt as arecord does (S16_LE)."""
    spelt = str(name).strip().lower()
    if spelt == "s24_le":
        raise StreambssError(f"{flag} cannot be ALSA's S24_LE, which pads to four bytes. Use S24_3LE or S32_LE.")
    known = {"s24_3le": "s24le", "float_le": "f32le"}.get(spelt, spelt.replace("_", ""))
    if known not in FORMATS:
        raise StreambssError(f"{flag} must be one of {', '.join(FORMATS)}, not {name!r}.")
    return known


def encode(sound: np.ndarray, format: str) -> bytes:
    """Sound (samples, channels) as floats or signed integers. Integers clip at full scale."""
    width = _WIDTHS[format]
    if format.startswith("f"):
        return sound.astype(f"<f{width}").tobytes()
    scale = 2.0 ** (8 * width - 1)
    whole = np.rint(np.nan_to_num(sound.ravel()).astype(np.float64) * scale).clip(-scale, scale - 1).astype("<i4")
    return whole.view(np.uint8).reshape(-1, 4)[:, :width].tobytes()


def decode(data: bytes, layout: Layout) -> np.ndarray:
    """Whole frames as float32 (samples, channels)."""
    width = _WIDTHS[layout.format]
    if layout.format.startswith("f"):
        with np.errstate(over="ignore", invalid="ignore"):  # the engine deals with what is not finite
            return np.frombuffer(data, f"<f{width}").astype(np.float32).reshape(-1, layout.channels)
    padded = np.zeros((len(data) // width, 4), np.uint8)
    padded[:, 4 - width :] = np.frombuffer(data, np.uint8).reshape(-1, width)
    if layout.format == "u8":
        padded[:, 3] ^= 0x80
    return (padded.view("<i4").astype(np.float32) / 2**31).reshape(-1, layout.channels)
