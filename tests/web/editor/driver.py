"""Run the real `streambss edit`, and work its page as a user would."""

import io
import math
import re
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from functools import cache

import numpy as np
import soundfile
from playwright.sync_api import expect

from streambss import MicArray
from streambss.lab import Scene, Speaker, render
from streambss.web.spectra import KNEE_HZ

RATE = 16000
PAIR = MicArray([[0.03, 0, 0], [-0.03, 0, 0]])


@cache
def mixture(duration_s=4):
    talkers = Speaker("slt", azimuth_deg=40, start_s=0.1), Speaker("rms", azimuth_deg=130, start_s=1)
    return render(Scene(PAIR, talkers, duration_s=duration_s, rt60_s=0.15)).mixture.astype(np.float32)


def write(path, audio, rate=RATE):
    soundfile.write(path, audio, rate, "FLOAT", format="WAV")
    return path


@contextmanager
def editing(folder, *arguments):
    """The process, with the `url` that it printed."""
    command = [sys.executable, "-m", "streambss", "edit", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline()
            assert "http://" in line, line + process.stderr.read()
            process.url = re.search(r"http://\S+", line)[0]
            yield process
        finally:
            process.kill()


def settle(page, steps):
    """Wait until this many steps are in force, and their result is drawn."""
    expect(page.locator("#history li").first).to_be_attached(timeout=300_000)  # the kernels may have to compile
    expect(page.locator(f"#history li:nth-child({steps}) [aria-current]")).to_be_visible()
    expect(page.locator("#sources")).to_have_attribute("aria-busy", "false")
    page.evaluate("() => new Promise(requestAnimationFrame)")


def point(page, source, share, hz, top_hz=RATE / 2):
    """The pixel at this share of the time and this frequency, in a picture that shows 0 to `top_hz`."""
    box = page.locator(".spectrogram-area").nth(source - 1).bounding_box()
    height = math.log1p(hz / KNEE_HZ) / math.log1p(top_hz / KNEE_HZ)
    return box["x"] + share * box["width"], box["y"] + (1 - height) * box["height"]


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def upload(page, *paths):
    page.get_by_role("button", name=re.compile("^Open")).click()
    page.locator("[name=files]").set_input_files(paths)


def download(page, label):
    with page.expect_download() as started:
        button(page, label).click()
    return started.value.path().read_bytes()


def exported(page):
    """(samples, sources) from the export button."""
    with zipfile.ZipFile(io.BytesIO(download(page, "Export WAVs"))) as archive:
        names = sorted(name for name in archive.namelist() if name.startswith("source-"))
        return np.stack([soundfile.read(io.BytesIO(archive.read(name)), dtype="float32")[0] for name in names], 1)


def drawn(page):
    return page.locator("canvas").first.evaluate("canvas => canvas.toDataURL()")
