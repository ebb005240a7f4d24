"""What every test, and every program that it starts, may take for granted."""

import os
import signal
from pathlib import Path

import pytest

from tests.needs import require

# Tests run side by side, where a pool of spinning BLAS threads for each would only get in the way.
for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(name, "1")

# The tests start hundreds of programs. Without bytecode, as in many containers, each would compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

TESTS = Path(__file__).parent
SLOW_FIXTURES = {"browser", "sound", "whisper_model"}


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    """Mark as slow the tests that slow.txt lists, and those that are long or use one of SLOW_FIXTURES."""
    lines = (TESTS / "slow.txt").read_text(encoding="utf-8").splitlines()
    rules = [line for line in lines if line and not line.startswith("#")]
    for item in items:
        name = item.nodeid.removeprefix("tests/")
        fitting = [rule for rule in rules if name.startswith(rule.removeprefix("!"))]
        is_listed = fitting and not fitting[-1].startswith("!")
        if (
            is_listed
            or item.get_closest_marker("long")
            or SLOW_FIXTURES.intersection(getattr(item, "fixturenames", ()))
        ):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def whisper_model():
    """The folder of openai/whisper-tiny, which `--model` and `Recogniser` both take. It stays in the user's cache."""
    from streambss.errors import StreambssError
    from streambss.recognition.models import fetch

    try:
        return fetch("openai/whisper-tiny", print)
    except StreambssError as error:
        reason = f"needs a Whisper model. {error}"
    require(False, reason)


@pytest.fixture
def sound():
    """A virtual ReSpeaker, four loudspeakers and headphones, new for each test so that it may break them."""
    from tools.fixtures.virtual_sound import NEEDS, is_available, virtual_sound

    require(is_available(), NEEDS)
    with virtual_sound() as devices:
        yield devices


@pytest.fixture
def pulse(sound, monkeypatch):
    """The same, with this process's own sound-server clients directed to it."""
    for name in "PULSE_SERVER", "PULSE_CLIENTCONFIG", "PULSE_COOKIE":
        monkeypatch.setenv(name, sound.environment[name])
    return sound
