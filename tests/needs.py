"""What some tests need from outside the checkout. Without it they skip, except in CI, where they fail."""

import os
from pathlib import Path

import pytest


def require(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(name):
    """A file or folder of the real test data that is kept beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared" / name
    require(path.exists(), f"needs ../shared/{name}")
    return path
