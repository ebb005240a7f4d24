import subprocess
import sys

from streambss.geometry.array import presets


def arrays(*arguments):
    return subprocess.run([sys.executable, "-m", "streambss", "arrays", *arguments], capture_output=True, text=True)


def test_every_preset_is_listed_with_the_caveats():
    listed = arrays().stdout
    assert all(name in listed for name in presets())
    assert "untested on hardware" in listed and "front and back" in listed


def test_one_array_is_shown_in_full(tmp_path):
    (tmp_path / "bar.toml").write_text('name = "[bold]Bar"\nmics = [[0.03, 0], [-0.025, 0]]\nchannels = [4, 2]')
    shown = arrays(tmp_path / "bar.toml").stdout
    assert "[bold]Bar: 2 microphones" in shown and "front and back" in shown
    assert ["2", "2", "-0.0250", "0.0000", "0.0000"] in [line.split() for line in shown.splitlines()]


def test_an_array_is_shown_as_mounted():
    shown = arrays("respeaker-usb-v2", "--mount", "upright").stdout
    assert ["4", "4", "0.0000", "0.0000", "0.0320"] in [line.split() for line in shown.splitlines()]
    assert "along [0.0, 1.0, 0.0]" in shown and "taken to be in front" in shown


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "bar.toml").write_bytes('name = "Küche"\nmics = [[0.03, 0], [0, 0]]'.encode())
    assert r"K\xfcche: 2 microphones" in arrays(tmp_path / "bar.toml").stdout


def test_a_mistake_is_one_line_on_standard_error():
    done = arrays("[/respeaker]")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 1)
    assert "[/respeaker]" in done.stderr


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, streambss.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "scipy", "matplotlib", "pyroomacoustics", "sounddevice"} & set(loaded)
