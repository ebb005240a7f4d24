"""An install that cannot be written to, for a user who has no home.

Permissions do not bind root, so a file stands where each folder would have to be made.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from numba import config

import streambss
from streambss.errors import StreambssError
from streambss.kernels.caching import cached_njit
from streambss.recognition.models import cache_folder

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, numba finds the home in other ways")

IMPORT_ALL = """
import importlib, pkgutil, streambss.kernels as kernels
from numba.core.dispatcher import Dispatcher
modules = [importlib.import_module(f"streambss.kernels.{each.name}") for each in pkgutil.iter_modules(kernels.__path__)]
print(*{each.stats.cache_path for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)})
"""


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The only folder that can be written to."""
    for name in "home", "__pycache__":
        (tmp_path / name).touch()
    (tmp_path / "tmp").mkdir()
    for name in "HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(config, "reload_config", lambda: None)  # the variables must not outlast the test
    return tmp_path / "tmp"


def kernel_in(folder):
    source, names = folder / "kernel.py", {"__name__": "os"}  # the cache needs a module that can be imported
    if not source.exists():
        source.write_text("def double(x): return 2 * x")
    exec(compile(source.read_text(), source, "exec"), names)
    return cached_njit(nogil=True)(names["double"])


def test_every_kernel_finds_the_temporary_folder(tmp_path, temporary):
    package = tmp_path / "streambss"
    shutil.copytree(Path(streambss.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__", "lab"))
    (package / "kernels/__pycache__").touch()
    done = subprocess.run([sys.executable, "-c", IMPORT_ALL], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (folder,) = set(done.stdout.split()) - {"None"}
    assert Path(folder).is_relative_to(temporary)


def test_the_next_start_loads_from_there(tmp_path, temporary):
    first, second = kernel_in(tmp_path), kernel_in(tmp_path)
    assert first(2) == second(2) == 4
    assert first.stats.cache_misses and second.stats.cache_hits and config.CACHE_DIR == ""


def test_a_change_to_any_kernels_file_compiles_them_all_again(tmp_path, temporary, monkeypatch):
    assert kernel_in(tmp_path)(2) == 4
    monkeypatch.setattr("streambss.kernels.caching._sources_stamp", lambda: 0)
    later = kernel_in(tmp_path)
    assert later(2) == 4 and later.stats.cache_misses


def test_code_that_another_process_left_under_the_same_number_is_not_run(tmp_path, temporary):
    first = kernel_in(tmp_path)
    assert (first(2), first(0.25)) == (4, 0.5)
    for_integers, for_floats = sorted(Path(first.stats.cache_path).glob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    second = kernel_in(tmp_path)
    assert second(0.25) == 0.5 and second.stats.cache_misses


@pytest.mark.parametrize("fault", ["open to all", "a link", "someone else's", "read-only"])
def test_without_a_private_folder_nothing_is_cached(tmp_path, temporary, monkeypatch, fault):
    if fault == "someone else's":
        monkeypatch.setattr(os, "getuid", lambda user=os.getuid() + 1: user)  # noqa: B008
    folder = temporary / f"streambss-kernels-{os.getuid()}"
    if fault == "open to all":
        folder.mkdir()
        folder.chmod(0o777)
    elif fault == "a link":
        folder.symlink_to(tempfile.mkdtemp())
    elif fault == "read-only":
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "home"))
    kernel = kernel_in(tmp_path)
    assert kernel(2) == 4 and kernel.stats.cache_path is None


def test_a_user_who_has_no_home_is_told_where_models_can_go(monkeypatch):
    for name in "HOME", "XDG_CACHE_HOME":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    with pytest.raises(StreambssError, match="Set XDG_CACHE_HOME"):
        cache_folder()
