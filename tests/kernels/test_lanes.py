"""The vector operations that move data, and the layout that keeps results the same for any number of lanes."""

import numpy as np
import pytest
from numba import config, njit

from streambss.kernels import access, processor
from streambss.kernels.layout import GROUP, WIDTH, aligned, from_lanes, group_centres, random_lanes, size


def random(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@njit
def add_sums(rows, sums, count):
    access.add_sums(sums, (1,), access.load(rows, (0,), count))


@pytest.mark.parametrize("count", [1, 4, 7])
def test_lane_sums_are_added_to_their_places_and_no_others(count):
    rows, sums = random(count, WIDTH), np.ones(count + 4, np.float32)
    add_sums(rows, sums, size(count))
    np.testing.assert_allclose(sums, np.r_[1, 1 + rows.sum(1), 1, 1, 1], atol=1e-5)


def test_a_column_is_read_and_written():
    @njit
    def copy(source, target, count):
        access.store_column(target, (0, 1), access.cload_column(source, (1, 2, 3), count))

    source, target = random(2, 5, 4, 2, WIDTH), aligned(3, 2, 2, WIDTH)
    copy(source, target, size(3))
    assert np.array_equal(target[:, 1], source[1, 2:, 3]) and not target[:, 0].any()


def test_pairs_are_numpys_complex_numbers():
    @njit
    def square(values):
        row = access.load_pairs(values, (2,))
        access.store_pairs(values, (2,), row * row)

    values = random(2 * WIDTH + 4).view(np.complex64)
    expected = np.r_[values[0], values[1:-1] ** 2, values[-1]]
    square(values.view(np.float32))
    np.testing.assert_allclose(values, expected, atol=1e-5)


def test_random_values_and_settings_go_by_groups_of_16_bins():
    drawn = random_lanes(lambda shape: random(*shape), (48 // WIDTH, 3, WIDTH))
    assert np.array_equal(from_lanes(drawn), random(3, 3, 16).swapaxes(1, 2).reshape(48, 3))
    assert group_centres(48 // WIDTH).repeat(WIDTH).tolist() == [8] * GROUP + [24] * GROUP + [40] * GROUP


def test_arrays_start_on_a_cache_line_or_a_huge_page():
    assert aligned(3, 5).ctypes.data % 64 == 0 and aligned(2**18).ctypes.data % 2**21 == 0


@pytest.mark.parametrize(
    ("machine", "name", "features", "count"),
    [
        ("x86_64", None, "+avx,+avx2,+avx512f", 16),
        ("x86_64", None, "+avx,+avx2,-avx512f", 8),
        ("x86_64", None, "-avx,-avx2,+sse2", 4),
        ("AMD64", "generic", "", 4),
        ("x86_64", "znver3", "", 8),
        ("aarch64", None, "+neon", 8),
        ("aarch64", "generic", "", 8),
    ],
)
def test_the_lanes_suit_the_processor(monkeypatch, machine, name, features, count):
    monkeypatch.setattr("platform.machine", lambda: machine)
    monkeypatch.setattr(config, "CPU_NAME", name)
    monkeypatch.setattr(config, "CPU_FEATURES", features if name else None)
    monkeypatch.setattr(processor, "get_host_cpu_features", lambda: features)
    assert processor.lane_count() == count
