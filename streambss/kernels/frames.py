"""Between spectra and the streaming models' frames. A spectrum is viewed as float32, with its parts alternating."""

import math

import numpy as np

from streambss.kernels.access import cload, load, load_pairs, prefetch, store, store_pairs
from streambss.kernels.decorators import kernel
from streambss.kernels.lanes import czeros, lane_sum, part_of, power, total, zeros
from streambss.kernels.layout import WIDTH, Size, size

LOUDEST = 4  # times the mixture's power in the same frame. Sources may cancel a little, but not by more than this
ROW = size(1)


@kernel
def encode(spectra: np.ndarray, scale: float, B: np.ndarray, dither: np.ndarray, x: np.ndarray, mics: Size) -> float:
    """x_f = B_f^T (scale spectra_f) / level + dither_f, at unit mean power. Returns that level, or 0 for silence.

    `spectra` is (M, 2 bins), the real B (blocks, M, M, L), and x and `dither` (blocks, M, 2, L).
    """
    part, sums = part_of(mics), zeros(ROW)
    for b in range(len(B)):
        for m in range(len(mics)):
            prefetch(B, (b + 2, m), mics)
            prefetch(dither, (b, m), ROW + ROW)
        for first in range(0, len(mics), len(part)):
            white = czeros(part)
            for m in range(len(mics)):
                white += load(B, (b, m, first), part) * (load_pairs(spectra, (m, 2 * WIDTH * b)) * scale)
            store(x, (b, first), white)
            sums += total(power(white))
    level = math.sqrt(2 * lane_sum(sums) / x.size)
    if level < 1e-15:
        return 0.0
    for b in range(len(x)):
        store(x, (b,), cload(x, (b,), mics) * (1 / level) + cload(dither, (b,), mics))
    return level


@kernel
def decode(images: np.ndarray, level: float, heard: np.ndarray, spectra: np.ndarray) -> None:
    """Write `images` (N, blocks, 2, L), times `level`, into the first bins of `spectra`, none far louder than `heard`.

    A model that has fitted a steady tone can split what follows into huge images that cancel only in their sum.
    """
    mixture = zeros(ROW)
    for f in range(0, len(heard) - WIDTH + 1, WIDTH):
        mixture += power(load(heard, (f,)) * (1 / level))
    for n in range(len(images)):
        energy = zeros(ROW) + 1e-30
        for b in range(images.shape[1]):
            energy += power(cload(images, (n, b)))
        room = LOUDEST * lane_sum(mixture) / lane_sum(energy)
        gain = level * math.sqrt(room) if room < 1 else level
        for b in range(images.shape[1]):
            store_pairs(spectra, (n, 2 * WIDTH * b), cload(images, (n, b)) * gain)
