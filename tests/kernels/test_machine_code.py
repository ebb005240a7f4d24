import json
import os
import platform
import re
import subprocess
import sys
from importlib import import_module
from pkgutil import iter_modules

import numpy as np
import pytest
from numba import njit
from numba.core.dispatcher import Dispatcher

from streambss import kernels
from streambss.kernels import spatial
from streambss.kernels.layout import WIDTH, aligned, size

SEPARATE = """
import json
from streambss import MicArray, Separator
from streambss.engine import warmup
from streambss.kernels import music
from streambss.kernels.compiling import announce_compiling
from streambss.lab import Scene, Speaker, render
from streambss.lab.demo import run_trial

talkers = [Speaker("slt", azimuth_deg=40, start_s=0.3), Speaker("rms", azimuth_deg=190, start_s=1.5)]
rendering = render(Scene(MicArray.load("respeaker-usb-v2"), talkers, duration_s=6, rt60_s=0.2))
compiled = []

def start_and_wait(*arguments, start=warmup._start):  # so that a helper's share does not depend on its speed
    process = start(*arguments)
    assert process.wait() == 0
    return process

warmup._start = start_and_wait
with announce_compiling(lambda: compiled.append("at the start")):
    separator = Separator(rendering.array)
with announce_compiling(lambda: compiled.append("while separating")):
    gains = run_trial(rendering, separator, lambda _: None).gains_db
assert not (warmup._spare_cores() and music.balance.stats.cache_misses), "another process should have compiled this"
print(json.dumps([compiled, gains]))
"""

OUTPUTS = """
import sys
import numpy as np
from streambss import MicArray, Separator, separate
from streambss.lab import Scene, Speaker, render

talkers = [Speaker("slt", azimuth_deg=40, start_s=0.3), Speaker("rms", azimuth_deg=190, start_s=1.5)]
array = MicArray.load("respeaker-usb-v2")
sound = render(Scene(array, talkers, duration_s=4, rt60_s=0.3)).mixture

def run(**settings):
    separator = Separator(array, **settings)
    return np.concatenate([separator.process(sound).audio, separator.flush().audio])

np.savez(
    sys.argv[1],
    default=run(),
    speech=run(speech=True),
    refined=run(speech=True, profile="best"),
    offline=separate(sound, 16000, method="fastmnmf", iterations=3),
)
"""

PLAIN_CPU = os.environ.get("NUMBA_CPU_NAME") == "generic"


@pytest.fixture
def plain_cpu(tmp_path):
    return {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}


def separate(**environment):
    done = subprocess.run(
        [sys.executable, "-c", SEPARATE], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.skipif(PLAIN_CPU, reason="would compare the plain CPU with itself")
@pytest.mark.long
def test_kernels_compile_before_the_sound_are_cached_and_need_no_avx(plain_cpu):
    compiled, gains = separate(**plain_cpu)
    assert compiled == ["at the start"]
    assert min(gains) > 5
    assert separate(**plain_cpu) == [[], gains]
    np.testing.assert_allclose(gains, separate()[1], atol=0.5)


@pytest.mark.skipif(PLAIN_CPU, reason="would compare the plain CPU with itself")
@pytest.mark.long
def test_fewer_lanes_change_only_the_rounding(tmp_path, plain_cpu):
    for name, environment in ("own", {}), ("plain", plain_cpu):
        subprocess.run([sys.executable, "-c", OUTPUTS, tmp_path / name], env=os.environ | environment, check=True)
    with np.load(tmp_path / "own.npz") as own, np.load(tmp_path / "plain.npz") as plain:
        errors = {name: np.linalg.norm(own[name] - plain[name]) / np.linalg.norm(own[name]) for name in own}
    assert max(errors.values()) < 0.01, errors


def test_every_kernel_releases_the_gil():
    modules = [import_module(f"streambss.kernels.{each.name}") for each in iter_modules(kernels.__path__)]
    values = [getattr(value, "func", value) for module in modules for value in vars(module).values()]
    compiled = [each for each in values if isinstance(each, Dispatcher)]
    public = [each for each in compiled if "no_cpython_wrapper" not in each.targetoptions]
    assert len(public) > 40 and all(kernel.targetoptions["nogil"] for kernel in public)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_arithmetic_is_in_vector_instructions():
    fresh = njit(spatial.gather_covariances.__wrapped__)  # cached code cannot be inspected
    fresh(aligned(3, 4, 2, WIDTH), aligned(3, 4, WIDTH), np.arange(3), aligned(10, 4, 2, WIDTH), size(4))
    assembly = fresh.inspect_asm(fresh.signatures[0])
    products = re.findall(r"(?:mul|fn?m(?:add|sub)\d+)([ps])s\b", assembly)
    assert set(products) == {"p"}
    if PLAIN_CPU:  # the run that asks for one is worth nothing unless numba obeys
        assert not re.search(r"vfn?m(?:add|sub)|%[yz]mm", assembly)
