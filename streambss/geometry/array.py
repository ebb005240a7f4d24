"""A microphone array: where its microphones are, and which of a device's channels carry them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streambss.checks import is_list, is_number, is_transposed, whole
from streambss.errors import StreambssError
from streambss.geometry.arrayfile import find_array_file, preset_files, read_array_file
from streambss.geometry.mounting import STAND_UP, TURN_OVER, checked_mount, lay_down

MIN_MICS, MAX_MICS = 2, 16
MIN_RATE_HZ, MAX_RATE_HZ = 8000, 192000
MIN_SPACING_M, MAX_WIDTH_M = 0.001, 2.0
MAX_CHANNELS = 1024  # libsndfile's own limit
MAX_REFERENCES = 2  # playback channels whose echo can be cancelled

# A spread of the microphones under these shares of their widest is put down to coordinates rounded to the millimetre.
_LINE_TOLERANCE, _PLANE_TOLERANCE = 0.02, 0.03
_VERTICAL = 0.999  # a line whose direction rises more than this has no horizontal broadside
_UPRIGHT = 0.5  # a plane whose normal rises less than this is tilted by more than 60 degrees
_GRAZING = 0.1  # a direction with less than this along a plane's normal is on neither side of it
_CUT_NAME_LENGTH = 31  # Windows MME cuts device names here
_TELLING_LENGTH = 12  # less of a name than this ("ReSpeaker 4") could be another product's


@dataclass(frozen=True, eq=False, init=False)
class MicArray:
    """A microphone array: where its microphones are, and which of a device's channels carry them.

    It cannot be changed: `mounted`, `mirrored` and `rotated` return new ones. `len(array)` counts its microphones.

    Args:
        positions: (mics, 2) or (mics, 3): each microphone's x, y and perhaps z, in metres. There are 2 to 16, at least
            1 mm and less than 2 m apart. Azimuth 0 is along +x, and 90 along +y.
        channels: Each microphone's channel on the device, counted from 0. By default, the device has these microphones
            in this order and nothing else.
        name: What messages call the array.
        device_channels: How many channels the device has, if that is known.
        rate: The device's native sample rate in Hz, if that is known.
        sample_bits: The size of the signed integers in the device's raw PCM, if that is known: 8, 16, 24 or 32.
        device_names: Parts of the names that operating systems give the device.
        advice: What to tell the user when the device offers too few channels.
        note: What an owner of the array should know.
        face: (3,): a vector towards the talkers' side of a mounted array. None if they may be on either side.
        reference: The one or two device channels, counted from 0, that carry what the loudspeaker plays.

    Attributes:
        positions: (mics, 3) float64, in metres, read-only.
        channels: Each microphone's channel on the device, counted from 0.
        name: As given.
        device_channels: How many channels the device has; None if only `channels` is known.
        rate: As given.
        sample_bits: As given.
        device_names: As given.
        advice: As given.
        note: As given.
        face: (3,), of unit length and read-only, or None.
        reference: As given; empty if the device has no loopback channels.

    Raises:
        StreambssError: The positions or channels cannot be those of an array.

    Examples:
        >>> from streambss import MicArray
        >>> pair = MicArray([[0.03, 0], [-0.03, 0]], channels=[1, 2])
        >>> len(pair), pair.is_linear, pair.capture_channels
        (2, True, 3)
    """

    positions: np.ndarray
    channels: tuple[int, ...]
    name: str
    device_channels: int | None
    rate: int | None
    sample_bits: int | None
    device_names: tuple[str, ...]
    advice: str
    note: str
    face: np.ndarray | None
    reference: tuple[int, ...]
    _axes: np.ndarray  # where `rotated` and `mirrored` have taken the x, y and z that the array was given in

    def __init__(
        self,
        positions: ArrayLike,
        channels: Sequence[int] | None = None,
        name: str = "array",
        *,
        device_channels: int | None = None,
        rate: int | None = None,
        sample_bits: int | None = None,
        device_names: Sequence[str] = (),
        advice: str = "",
        note: str = "",
        face: ArrayLike | None = None,
        reference: Sequence[int] = (),
        _axes: np.ndarray | None = None,
    ) -> None:
        positions = _checked_positions(positions)
        is_mapped = channels is not None
        channels = _checked_channels(channels if is_mapped else range(len(positions)), len(positions))
        if _axes is not None and not _is_spare(reference, channels, device_channels):
            reference = ()  # `dataclasses.replace` has changed a preset's layout, which its loopback was part of
        reference = _checked_reference(reference, channels)
        least = max(channels + reference) + 1
        if device_channels is not None:
            device_channels = whole(device_channels, least, MAX_CHANNELS, "The device's channel count")
        elif not is_mapped:
            device_channels = least
        if rate is not None:
            rate = whole(rate, MIN_RATE_HZ, MAX_RATE_HZ, "The rate in Hz")
        device_names = tuple(device_names) if is_list(device_names) else (device_names,)  # type: ignore[assignment]
        for text in (name, advice, note, *device_names):
            if not isinstance(text, str):
                raise StreambssError(f"Names and notes are text: put {text!r} in quotes.")
        vars(self).update(positions=positions, channels=channels, name=name, advice=advice, note=note)
        vars(self).update(reference=reference, _axes=np.eye(3) if _axes is None else _axes)
        vars(self).update(device_channels=device_channels, rate=rate, device_names=device_names)
        vars(self).update(sample_bits=_checked_bits(sample_bits))
        vars(self).update(face=None if face is None else _checked_face(face, self.normal))

    @classmethod
    def load(cls, name_or_path: str | Path) -> "MicArray":
        """Read a preset or a file.

        Args:
            name_or_path: A preset that `streambss arrays` lists, in any letter case, an array file (.toml), an ODAS
                configuration (.cfg), Acoular's positions (.xml), or a table of positions (.csv).

        Returns:
            The array that it describes.

        Raises:
            StreambssError: There is no such preset or file, or the file is faulty.

        Examples:
            >>> from streambss import MicArray
            >>> MicArray.load("respeaker-usb-v2").channels
            (1, 2, 3, 4)
        """
        path = find_array_file(name_or_path)
        fields = read_array_file(path)
        try:
            return cls(**fields)
        except StreambssError as error:
            raise StreambssError(f"The array file {path} cannot be used. {error}") from None

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def capture_channels(self) -> int:
        """How many channels to open on the device."""
        return self.device_channels or max(self.channels + self.reference) + 1

    @property
    def is_linear(self) -> bool:
        """Whether the microphones lie on a straight line, so that front and back sound the same."""
        return _is_line(self.positions)

    @property
    def normal(self) -> np.ndarray | None:
        """A unit vector (3,) at right angles to a flat array; None for a line or a solid one."""
        _, spread, axes = np.linalg.svd(self.positions - self.positions.mean(axis=0))
        return None if self.is_linear or spread[2] > _PLANE_TOLERANCE * spread[0] else axes[2]

    @property
    def front(self) -> np.ndarray | None:
        """Where front and back sound the same, a unit vector (3,) to the side on which talkers are reported; else None.

        It is the side of `face`. Without a face it is +y, or failing that +x, in the axes that the array was given in.
        """
        side = self.normal
        if self.is_linear:
            along = np.linalg.svd(self.positions - self.positions.mean(axis=0))[2][0]
            ahead = self.face if self.face is not None and abs(self.face[2]) <= _UPRIGHT else self._axes[1]
            side = np.cross([0, 0, 1], along) if abs(along[2]) < _VERTICAL else ahead
        elif side is None or abs(side[2]) > _UPRIGHT:
            return None
        side = side / np.linalg.norm(side)
        if self.face is not None and abs(side @ self.face) >= _GRAZING:
            return side * np.sign(side @ self.face)
        x, y, _ = self._axes @ side
        return side * np.sign(y if abs(y) > _GRAZING else x)

    @property
    def ambiguity(self) -> str:
        """Which azimuths this shape cannot tell apart, as a sentence; empty if it can tell them all."""
        from_above = self.positions[:, :2]
        if np.ptp(from_above, axis=0).max() < MIN_SPACING_M:
            return "The microphones lie on a vertical line, which cannot tell azimuths: lay the array flat."
        if (front := self.front) is not None:
            shape = "on a line" if self.is_linear else "in an upright plane"
            is_known = self.face is not None and front @ self.face >= _GRAZING
            side = "talkers are taken to be in front" if is_known else "a talker may be on either side"
            return f"The microphones lie {shape}, so front and back are ambiguous: {side}."
        return ""

    def pick(self, block: np.ndarray) -> np.ndarray:
        """Take the microphones out of a device's channels.

        Args:
            block: (samples, channels), in the device's layout or with the microphones alone. If both fit, it is taken
                to be in the device's layout.

        Returns:
            (samples, mics), in the order of `positions`.

        Raises:
            StreambssError: Neither layout fits.

        Examples:
            >>> import numpy as np
            >>> from streambss import MicArray
            >>> MicArray.load("respeaker-usb-v2").pick(np.zeros((160, 6))).shape
            (160, 4)
        """
        block = np.asarray(block)
        if block.ndim != 2:
            raise StreambssError(f"Audio must have the shape (samples, channels), not {block.shape}.")
        self._refuse_transposed(*block.shape)
        count = block.shape[1]
        if has_device_layout(self, count):
            return block.take(self.channels, axis=1)
        if count == len(self):
            return block
        raise StreambssError(self._misfit(count))

    def mounted(self, how: str) -> "MicArray":
        """Stand the array up or hang it. Do this before mirroring or rotating it.

        Args:
            how: "flat" leaves it as given. "upright" stands a board up: its +z looks along +y, its +y points up, and
                its +x goes to -x. A line, or a board that stands already, stays as it is and faces `front`. "ceiling"
                turns it over about its x axis, face down; a standing board is laid flat first.

        Returns:
            The array as it is mounted, with `face` towards the talkers.

        Examples:
            >>> from streambss import MicArray
            >>> MicArray.load("respeaker-usb-v2").mounted("ceiling").face.tolist()
            [0.0, 0.0, -1.0]
        """
        how, positions = checked_mount(how), self.positions
        hangs = self.face is not None and self.face[2] < -_UPRIGHT
        if how == "flat" or (how == "ceiling" and hangs):
            return self
        if hangs:
            return replace(self, positions=positions @ TURN_OVER, face=None).mounted(how)
        standing_face = self.face if self.face is not None and self.face[2] <= _UPRIGHT else self.front
        if how == "upright":
            if standing_face is not None:
                return replace(self, face=standing_face)
            return replace(self, positions=positions @ STAND_UP, face=np.array([0, 1, 0]))
        if standing_face is not None and not self.is_linear:
            positions = positions @ lay_down(standing_face)
        return replace(self, positions=positions @ TURN_OVER, face=np.array([0, 0, -1]))

    def rotated(self, degrees: float) -> "MicArray":
        """Turn the array about the z axis.

        Args:
            degrees: How far, counter-clockwise. It is added to every azimuth.

        Returns:
            The turned array.

        Examples:
            >>> import numpy as np
            >>> from streambss import MicArray
            >>> np.allclose(MicArray([[0.03, 0], [-0.03, 0]]).rotated(90).positions[0], [0, 0.03, 0])
            True
        """
        if not math.isfinite(degrees):
            raise StreambssError(f"The rotation must be a number of degrees, not {degrees}.")
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        return self._moved(np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]))

    def mirrored(self) -> "MicArray":
        """The array with y negated, which makes azimuths run the other way round."""
        return self._moved(np.diag([1, -1, 1]))

    def _moved(self, matrix: np.ndarray) -> "MicArray":
        face = None if self.face is None else self.face @ matrix
        return replace(self, positions=self.positions @ matrix, face=face, _axes=self._axes @ matrix)

    def _refuse_transposed(self, samples: int, channels: int) -> None:
        """Without a channel count, an array would take the first few of any number of samples for its microphones."""
        fitting = len(self), self.capture_channels
        is_refused_anyway = self.device_channels is not None and channels > MAX_MICS
        if samples in fitting and channels not in fitting and (is_refused_anyway or is_transposed(samples, channels)):
            raise StreambssError(
                f"Audio is (samples, channels), and this is {samples, channels}, so it is transposed. Give its `.T`."
            )

    def _misfit(self, count: int) -> str:
        needs = f"{len(self)}, one for each microphone"
        if self.device_channels is None:
            needs += f", or at least {self.capture_channels} for its channel map"
        elif self.device_channels != len(self):
            needs += f", or the device's {self.device_channels}"
        if count < len(self):
            remedy = self.advice or "Record every microphone on a channel of its own, or choose another array."
        else:
            remedy = "Choose another array, or list the microphones' channels under `channels` in an array file."
        if {count, len(self)} == {2, 3}:
            remedy += " If the positions have a row for each axis, they are transposed: give one for each microphone."
        channels = "1 channel" if count == 1 else f"{count} channels"
        return f"The audio has {channels}, but {self.name!r} needs {needs}. {remedy}"


def has_device_layout(array: MicArray, channels: int) -> bool:
    """Whether audio with so many channels is all that the device gives, its reference included."""
    return channels == array.capture_channels or (array.device_channels is None and channels > array.capture_channels)


def checked_rate(rate: Any) -> int:
    """A recording's sample rate in Hz, if it is one that can be separated."""
    return whole(rate, MIN_RATE_HZ, MAX_RATE_HZ, "The sample rate in Hz", "Resample the audio.")


def checked_array(array: Any) -> MicArray:
    if not isinstance(array, MicArray):
        raise StreambssError(f"Give a MicArray, such as MicArray.load(name), not a {type(array).__name__}.")
    return array


def oriented(array: MicArray, mount: str, mirror: bool, rotate_deg: float) -> MicArray:
    """Mounted first, so that the mirror and the rotation act on azimuths in the room."""
    array = array.mounted(mount)
    return (array.mirrored() if mirror else array).rotated(rotate_deg)


def geometry_record(array: MicArray) -> dict[str, Any]:
    """What shapes a separation, for JSON. `face` is there only if the array has one, so other records stay valid."""
    record = {"mics": array.positions.round(6).tolist(), "channels": array.channels}
    return record if array.face is None else record | {"face": (array.face.round(6) + 0.0).tolist()}


@cache
def presets() -> Mapping[str, MicArray]:
    """The arrays that come with streambss, by the names that `MicArray.load` takes."""
    return MappingProxyType({name: MicArray.load(path) for name, path in preset_files().items()})


def match_device(device_name: str, input_channels: int) -> MicArray | None:
    """The one preset that fits a sound device. Where there is none, `device_advice` may know why."""
    fitting = [array for array in _named_like(device_name).values() if input_channels >= array.capture_channels]
    return fitting[0] if len(fitting) == 1 else None


def device_advice(device_name: str, input_channels: int) -> str | None:
    """The cause and the remedy, if a device has a preset's name and yet `match_device` does not choose one."""
    named = _named_like(device_name)
    if not named or input_channels == 0 or match_device(device_name, input_channels):
        return None
    fitting = [f"--array {name}" for name, array in named.items() if input_channels >= array.capture_channels]
    if fitting:
        return f"{device_name!r} is the name of more than one array. Choose {' or '.join(fitting)}."
    array = next(iter(named.values()))
    cause = f"{device_name!r} offers {input_channels} of the {array.capture_channels} channels that the array needs."
    windows = (
        "On Windows, try the same device under WASAPI or WDM-KS, since MME may offer only two, "
        "or set SD_ENABLE_ASIO=1 to list ASIO devices too."
    )
    return " ".join(filter(None, [cause, array.advice, windows]))


def is_array_name(device_name: str) -> bool:
    """Whether a sound device, input or output, belongs to one of the presets."""
    return bool(_named_like(device_name))


def may_be_cut(device_name: str) -> bool:
    return len(device_name) in (_CUT_NAME_LENGTH - 1, _CUT_NAME_LENGTH)  # a space at the cut may be gone


def _named_like(device_name: str) -> dict[str, MicArray]:
    shown, maybe_cut = _words(device_name), may_be_cut(device_name)

    def fits(part: str) -> bool:
        beginnings = tuple(part[:length] for length in range(_TELLING_LENGTH, len(part)))
        return part in shown or (maybe_cut and shown.endswith(beginnings))

    return {name: array for name, array in presets().items() if any(fits(_words(n)) for n in array.device_names)}


def _words(name: str) -> str:
    """Sound servers replace a name's spaces and punctuation with underscores."""
    return re.sub(r"[\W_]+", " ", name.lower()).strip()


def _is_line(points: np.ndarray) -> bool:
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[1] < _LINE_TOLERANCE * spread[0])


def _is_coordinate(value: Any) -> bool:
    return is_number(value) and bool(-1e30 < value < 1e30)  # rules out NaN, and whatever would overflow when squared


def _checked_positions(mics: Any) -> np.ndarray:
    if not is_list(mics) or not all(is_list(mic) for mic in mics):
        raise StreambssError("Give a position for each microphone, such as mics = [[0.03, 0], [-0.03, 0]].")
    if len(mics) in (2, 3) and len({len(row) for row in mics}) == 1 and len(mics[0]) > 3:
        raise StreambssError(
            f"The positions look transposed: {len(mics)} rows of {len(mics[0])} numbers. "
            "Give a row for each microphone, [x, y] or [x, y, z]."
        )
    if not MIN_MICS <= len(mics) <= MAX_MICS:
        remedy = "Add the others." if len(mics) < MIN_MICS else f"Choose {MAX_MICS} of them with `channels`."
        raise StreambssError(f"An array needs {MIN_MICS} to {MAX_MICS} microphones, not {len(mics)}. {remedy}")
    positions = np.zeros((len(mics), 3))
    for index, mic in enumerate(mics):
        if len(mic) not in (2, 3) or not all(_is_coordinate(value) for value in mic):
            raise StreambssError(
                f"Microphone {index + 1} is at {str(mic)[:80]}. Give [x, y] or [x, y, z] as plain numbers, in metres."
            )
        positions[index, : len(mic)] = mic
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    if distances.max() >= MAX_WIDTH_M:
        raise StreambssError(
            f"The array is {distances.max():.4g} m wide, and must be under {MAX_WIDTH_M:g} m. The coordinates look "
            "like millimetres or centimetres: give them in metres (32 mm is 0.032)."
        )
    if (too_close := np.argwhere(np.triu(distances < MIN_SPACING_M * 0.999, k=1))).size:
        first, second = too_close[0] + 1
        raise StreambssError(
            f"Microphones {first} and {second} are at the same position, or under {MIN_SPACING_M * 1000:g} mm apart. "
            "Give each its own position, in metres."
        )
    positions.flags.writeable = False
    return positions


def _checked_bits(bits: Any) -> int | None:
    if bits is not None and not (is_number(bits) and bits in (8, 16, 24, 32)):
        raise StreambssError(f"The bits of a sample (ODAS's raw.nBits) must be 8, 16, 24 or 32, not {str(bits)[:80]}.")
    return None if bits is None else int(bits)


def _checked_face(face: Any, normal: np.ndarray | None) -> np.ndarray:
    is_vector = is_list(face) and len(face) == 3 and all(_is_coordinate(value) for value in face)
    if not is_vector or math.hypot(*face) < 1e-9:
        raise StreambssError(
            f"`face` must be a direction [x, y, z] towards the talkers, not {str(face)[:80]}. "
            "Give [0, 0, -1] for an array that hangs from the ceiling, or leave it out and use --mount."
        )
    unit = np.array(face, float) / math.hypot(*face)
    if normal is not None and abs(unit @ normal) < _GRAZING:
        raise StreambssError(
            "`face` lies in the plane of the microphones. Point it away from the board, towards the talkers, "
            "or leave it out and use --mount."
        )
    unit.flags.writeable = False
    return unit


def _is_spare(reference: Sequence[int], channels: tuple[int, ...], device_channels: int | None) -> bool:
    return all(each not in channels and each < (device_channels or MAX_CHANNELS) for each in reference)


def _checked_reference(reference: Any, channels: tuple[int, ...]) -> tuple[int, ...]:
    if not is_list(reference) or len(reference) > MAX_REFERENCES:
        raise StreambssError(
            "`reference` must list the one or two device channels that carry what the loudspeaker plays, "
            f"such as [{max(channels) + 1}], not {str(reference)[:80]}."
        )
    checked = tuple(whole(channel, 0, MAX_CHANNELS - 1, "Each entry of `reference`") for channel in reference)
    if len(set(checked)) < len(checked):
        raise StreambssError(f"`reference` names a channel twice, in {list(checked)}. Name it once.")
    if shared := sorted(set(checked) & set(channels)):
        raise StreambssError(
            f"`reference` names channel {shared[0]}, which is a microphone's. Channels count from 0: correct it, "
            "or list the microphones' channels under `channels`."
        )
    return checked


def _checked_channels(channels: Any, mics: int) -> tuple[int, ...]:
    if not is_list(channels) or len(channels) != mics:
        raise StreambssError(
            f"`channels` must list one device channel for each of the {mics} microphones, not {str(channels)[:80]}."
        )
    checked = tuple(whole(channel, 0, MAX_CHANNELS - 1, "Each entry of `channels`") for channel in channels)
    if len(set(checked)) < mics:
        raise StreambssError(f"`channels` names a channel twice, in {list(checked)}. Give each microphone its own.")
    return checked
