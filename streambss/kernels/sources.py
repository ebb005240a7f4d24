"""FastMNMF2's source model (Sekiguchi et al. 2020): the multiplicative updates of W, H and g.

P (blocks, T, M, 16) is |Qx|^2. W (blocks, N, K, 16), H (T, N, K) and G (N, M) give its variance,
y_ftm = sum_n g_nm sum_k w_nkf h_nkt. Each parameter is multiplied by sqrt(rise / fall), where `rise` and `fall`
sum dy/dparameter times P / y^2 and 1 / y. `used` lists the sources in the model, `chosen` those to update,
`frames` the frames to read; `blocks` is a range.
"""

from typing import Any

import numpy as np

from streambss.kernels.lanes import inlined, kernel, load, maximum, sqrt, spread, store, store_sums, total, zeros
from streambss.kernels.layout import WIDTH, Size

# Frames are scaled to unit power, so these lie far below anything audible. They keep a silent source able to
# return, and keep products away from denormal numbers, which are slow.
VARIANCE_FLOOR = 1e-12
FACTOR_FLOOR = 1e-10
FRAME_TILE = 8


@inlined
def source_power(W: np.ndarray, H: np.ndarray, b: int, t: int, n: int, bases: Size) -> Any:
    return total(load(W, (b, n), bases) * spread(H, (t, n), bases))


@inlined
def precision(
    W: np.ndarray, H: np.ndarray, G: np.ndarray, b: int, t: int, used: np.ndarray, mics: Size, bases: Size
) -> Any:
    """1 / y for one block and frame: M rows."""
    y = zeros(mics) + VARIANCE_FLOOR
    for i in range(len(used)):
        y += spread(G, (used[i],), mics) * source_power(W, H, b, t, used[i], bases)
    return 1 / y


@inlined
def _weigh(G: np.ndarray, chosen: np.ndarray, rise: Any, fall: Any, scratch: np.ndarray, j: int, mics: Size) -> None:
    for i in range(len(chosen)):
        g = spread(G, (chosen[i],), mics)
        store(scratch, (i, j, 0), total(g * rise))
        store(scratch, (i, j, 1), total(g * fall))


@kernel
def update_activations(
    P: np.ndarray,
    W: np.ndarray,
    H: np.ndarray,
    G: np.ndarray,
    used: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    repeats: int,
    scratch: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Update H, FRAME_TILE frames at a time so that they share each fetch of W.

    `scratch` is (N, FRAME_TILE * blocks or more, 2, 16).
    """
    blocks = len(W)
    for first in range(0, len(frames), FRAME_TILE):
        count = min(FRAME_TILE, len(frames) - first)
        for _ in range(repeats):
            for b in range(blocks):
                for j in range(count):
                    t = frames[first + j]
                    fall = precision(W, H, G, b, t, used, mics, bases)
                    _weigh(G, chosen, load(P, (b, t), mics) * fall * fall, fall, scratch, j * blocks + b, mics)
            for i in range(len(chosen)):
                for j in range(count):
                    t, n, rises, falls = frames[first + j], chosen[i], zeros(bases), zeros(bases)
                    for b in range(blocks):
                        w = load(W, (b, n), bases)
                        rises += w * load(scratch, (i, j * blocks + b, 0))
                        falls += w * load(scratch, (i, j * blocks + b, 1))
                    store_sums(scratch, (i, 0, 0), rises)
                    store_sums(scratch, (i, 0, 1), falls)
                    for k in range(len(bases)):
                        H[t, n, k] = max(FACTOR_FLOOR, H[t, n, k] * np.sqrt(scratch[i, 0, 0, k] / scratch[i, 0, 1, k]))


@kernel
def block_precisions(
    W: np.ndarray,
    H: np.ndarray,
    G: np.ndarray,
    used: np.ndarray,
    frames: np.ndarray,
    b: int,
    precisions: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Write 1 / y of block b into `precisions` (T, M, 16)."""
    for t in frames:
        store(precisions, (t,), precision(W, H, G, b, t, used, mics, bases))


@kernel
def update_bases(
    P: np.ndarray,
    W: np.ndarray,
    H: np.ndarray,
    G: np.ndarray,
    precisions: np.ndarray,
    past: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    leaving: int,
    keep: float,
    scratch: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Update W in one block; P, W and `past` are that block's.

    `past` (N, 2, K, 16) holds w^2 rise and fall of the frames that have left the minibatch, as in Lefevre, Bach
    and Fevotte's online NMF. It fades by `keep` and takes in the first `leaving` frames.
    """
    for j in range(len(frames)):
        fall = load(precisions, (frames[j],), mics)
        _weigh(G, chosen, load(P, (frames[j],), mics) * fall * fall, fall, scratch, j, mics)
    for i in range(len(chosen)):
        n = chosen[i]
        w = load(W, (n,), bases)
        rises, falls = load(past, (n, 0), bases) * keep / (w * w), load(past, (n, 1), bases) * keep
        for j in range(len(frames)):
            h = spread(H, (frames[j], n), bases)
            rises += h * load(scratch, (i, j, 0))
            falls += h * load(scratch, (i, j, 1))
            if j + 1 == leaving:
                store(past, (n, 0), rises * w * w)
                store(past, (n, 1), falls)
        store(W, (n,), maximum(w * sqrt(rises / falls), FACTOR_FLOOR))


@kernel
def gather_weights(
    P: np.ndarray,
    W: np.ndarray,
    H: np.ndarray,
    G: np.ndarray,
    used: np.ndarray,
    frames: np.ndarray,
    blocks: tuple[int, int],
    sums: np.ndarray,
    tile: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Write each block's share of g's rise and fall into `sums` (blocks, N, 2, M, 16).

    `tile` (frames, 2 M + N, 16) should fit in the first-level cache.
    ."""
    M = len(mics)
    for b in range(*blocks):
        sums[b] = 0
        for first in range(0, len(frames), len(tile)):
            count = min(len(tile), len(frames) - first)
            for j in range(count):
                t, y = frames[first + j], zeros(mics) + VARIANCE_FLOOR
                for i in range(len(used)):
                    level = source_power(W, H, b, t, used[i], bases)
                    store(tile, (j, 2 * M + i), level)
                    y += spread(G, (used[i],), mics) * level
                fall = 1 / y
                store(tile, (j, 0), load(P, (b, t), mics) * fall * fall)
                store(tile, (j, M), fall)
            for i in range(len(used)):
                rises, falls = load(sums, (b, used[i], 0), mics), load(sums, (b, used[i], 1), mics)
                for j in range(count):
                    level = load(tile, (j, 2 * M + i))
                    rises += level * load(tile, (j, 0), mics)
                    falls += level * load(tile, (j, M), mics)
                store(sums, (b, used[i], 0), rises)
                store(sums, (b, used[i], 1), falls)


@kernel
def normalise_bases(W: np.ndarray, H: np.ndarray, past: np.ndarray, n: int, gain: float, bases: Size) -> None:
    """Give each of source n's bases a mean of 1 and move its scale, times `gain`, into H."""
    sums, scales = zeros(bases), np.empty(len(bases), np.float32)
    for b in range(len(W)):
        sums += load(W, (b, n), bases)
    store_sums(scales, (0,), sums / (len(W) * WIDTH))
    scale = spread(scales, (0,), bases)
    for b in range(len(W)):
        store(W, (b, n), load(W, (b, n), bases) / scale)
        store(past, (b, n, 0), load(past, (b, n, 0), bases) / scale)
        store(past, (b, n, 1), load(past, (b, n, 1), bases) * scale)
    for t in range(len(H)):
        for k in range(len(bases)):
            H[t, n, k] *= scales[k] * gain
