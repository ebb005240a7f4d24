"""The ways to mount a board, and the rotations between them. Each matrix acts on rows: `positions @ matrix`."""

import numpy as np

from streambss.errors import StreambssError

MOUNTS = ("flat", "upright", "ceiling")

STAND_UP = np.array([[-1, 0, 0], [0, 0, 1], [0, 1, 0]])  # +z to +y, and +y to +z
TURN_OVER = np.diag([1, -1, -1])  # half a turn about the x axis


def checked_mount(how: object) -> str:
    """One of MOUNTS, however it was capitalised."""
    name = how.strip().lower() if isinstance(how, str) else None
    if name not in MOUNTS:
        raise StreambssError(f"There is no mount {how!r:.60}. Use flat, upright or ceiling.")
    return name


def lay_down(face: np.ndarray) -> np.ndarray:
    """Takes a standing board's face to +z and its upper edge to +y, which undoes STAND_UP."""
    across = np.cross([0, 0, 1], face)
    across /= np.linalg.norm(across)
    return np.column_stack([across, np.cross(face, across), face])
