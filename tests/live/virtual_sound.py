"""Sound devices without hardware: a private PulseAudio server that PortAudio reaches through ALSA's pulse plugin.

Each device is a null sink. What is played into a sink can be recorded from its monitor, sample for sample and at
real-time pace. The server listens only on a Unix socket in its own temporary folder.
"""

import ctypes.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tests.needs import require

RATE = 16000
PATIENCE_S = 120  # for anything that should take a moment; only a hang uses it up
ARRAY, SPEAKERS, HEADPHONES = "ReSpeaker_4_Mic_Array", "Speakers", "Headphones"
EIGHT_MICS = "Eight_Inputs"  # no array that is known by name
SINK_CHANNELS = {"array": 6, "speakers": 4, "headphones": 2, "eight": 8}
# ALSA's plugin gives channels these positions, and a sink with other ones would get silence.
POSITIONS = ["front-left", "front-right", "rear-left", "rear-right", "front-center", "lfe", "side-left", "side-right"]

ALSA_CONFIG = f"""
# PortAudio aborts if there is no default device.
pcm.default {{ type pulse }}
pcm.{ARRAY} {{ type asym capture.pcm {{ type pulse device "array.monitor" }} }}
pcm.{SPEAKERS} {{ type asym playback.pcm {{ type pulse device "speakers" }} }}
pcm.{HEADPHONES} {{ type asym playback.pcm {{ type pulse device "headphones" }} }}
pcm.{EIGHT_MICS} {{ type asym capture.pcm {{ type pulse device "eight.monitor" }} }}
"""


def null_sink(name, channels):
    layout = [f"channels={channels}", f"channel_map={','.join(POSITIONS[:channels])}"]
    return ["module-null-sink", f"sink_name={name}", f"rate={RATE}", "format=float32le", "norewinds=1", *layout]


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


class Command:
    """A running `streambss`, with its standard error in a file."""

    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def stderr(self):
        return self._log.read_text()

    def wait_for(self, text):
        wait_until(lambda: self.process.poll() is not None or text in self.stderr, repr(text))
        assert text in self.stderr, self.stderr

    def wait_for_sound(self, folder, samples=1000):
        """Until the recording in `folder` is this long."""
        rest = folder / "rest.wav"
        wait_until(
            lambda: self.process.poll() is not None or (rest.exists() and rest.stat().st_size > 4 * samples + 100),
            "sound",
        )
        assert self.process.poll() is None, self.stderr

    def status(self):
        status = self.process.wait(PATIENCE_S)
        assert "Traceback" not in self.stderr, self.stderr
        return status


class VirtualSound:
    def __init__(self, folder):
        self._folder = folder
        self._processes = []
        self.environment = os.environ | {
            "ALSA_CONFIG_PATH": str(folder / "alsa.conf"),
            "PULSE_SERVER": f"unix:{folder}/socket",
            "PULSE_CLIENTCONFIG": str(folder / "client.conf"),
            "PULSE_COOKIE": str(folder / "cookie"),
            "JACK_NO_START_SERVER": "1",
            "JACK_DEFAULT_SERVER": folder.name,  # no such server, so a developer's own stays out of it
        }

    def start(self):
        """Also after `crash`."""
        folder = self._folder
        if not (folder / "alsa.conf").exists():
            (folder / "alsa.conf").write_text(ALSA_CONFIG)
        (folder / "socket").unlink(missing_ok=True)
        (folder / "client.conf").write_text("autospawn = no\n")
        (folder / "daemon.conf").write_text("enable-remixing = no\nrescue-streams = no\nflat-volumes = no\n")
        # The first sink becomes the default one, whose streams would be moved rather than ended by `unplug`.
        script = [f"load-module {' '.join(null_sink(*sink))}" for sink in ({"idle": 2} | SINK_CHANNELS).items()]
        script += ["set-default-sink idle", "set-default-source idle.monitor"]
        script += [f"load-module module-native-protocol-unix socket={folder}/socket auth-cookie={folder}/cookie"]
        (folder / "server.pa").write_text("\n".join(script) + "\n")
        homes = dict.fromkeys(["HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR", "PULSE_RUNTIME_PATH"], str(folder))
        buses = dict.fromkeys(["DBUS_SESSION_BUS_ADDRESS", "DBUS_SYSTEM_BUS_ADDRESS"], f"unix:path={folder}/none")
        options = "-n --daemonize=no --use-pid-file=no --exit-idle-time=-1 --realtime=no --high-priority=no"
        log = folder / "server.log"
        with log.open("w") as output:
            self.server = self._spawn(
                ["pulseaudio", *options.split(), "--disable-shm=yes", f"--file={folder}/server.pa"],
                homes | buses | {"PULSE_CONFIG": str(folder / "daemon.conf")},
                stderr=output,
            )
        wait_until(lambda: self.server.poll() is not None or (folder / "socket").exists(), "PulseAudio")
        assert self.server.poll() is None, log.read_text()

    def stop(self):
        for process in reversed(self._processes):
            process.kill()
            process.wait()

    def streambss(self, *arguments, **options):
        log = self._folder / f"streambss-{len(self._processes)}.log"
        with log.open("w") as output:
            command = [sys.executable, "-m", "streambss", *map(str, arguments)]
            return Command(self._spawn(command, **{"stderr": output} | options), log)

    def play(self, sound, sink="array"):
        """Start playing (samples, channels). The server holds seconds of it, in case this machine is busy."""
        path = self._folder / f"feed-{len(self._processes)}.raw"
        sound.astype("<f4").tofile(path)
        return self._spawn(["pacat", *self._raw(sink, sink), "--latency-msec=4000", path])

    @contextmanager
    def listening(self, sink):
        """Yields a function that returns all that the sink has been sent so far."""
        path = self._folder / f"heard-{len(self._processes)}.raw"
        channels = SINK_CHANNELS[sink]

        def heard():
            samples = np.fromfile(path, "<f4")
            return samples[: len(samples) // channels * channels].reshape(-1, channels)

        with path.open("wb") as output:
            process = self._spawn(["parec", *self._raw(f"{sink}.monitor", sink), "--latency-msec=50"], stdout=output)
        wait_until(lambda: len(heard()), "the listener")
        yield heard
        process.terminate()

    def unplug(self, sink):
        modules = self._pactl("list", "short", "modules").splitlines()
        self._pactl("unload-module", next(line.split()[0] for line in modules if f"sink_name={sink} " in line))

    def plug(self, sink):
        self._pactl("load-module", *null_sink(sink, SINK_CHANNELS[sink]))

    def suspend(self, sink, suspended=True):
        self._pactl("suspend-sink", sink, str(int(suspended)))

    def crash(self):
        self.server.kill()
        self.server.wait()

    def _raw(self, device, sink):
        layout = [f"--channels={SINK_CHANNELS[sink]}", f"--rate={RATE}", "--format=float32le"]
        return ["--raw", "--no-remap", f"--device={device}", *layout]

    def _pactl(self, *arguments):
        return subprocess.check_output(["pactl", *arguments], env=self.environment, text=True, timeout=PATIENCE_S)

    def _spawn(self, command, variables=None, **options):
        environment = self.environment | (variables or {})
        self._processes.append(subprocess.Popen(command, env=environment, **{"stdin": subprocess.DEVNULL} | options))
        return self._processes[-1]


@contextmanager
def virtual_sound():
    programs = all(map(shutil.which, ["pulseaudio", "pactl", "pacat", "parec"]))
    plugin = any(any(Path("/usr").glob(f"{lib}/alsa-lib/libasound_module_pcm_pulse.so")) for lib in ("lib*", "lib/*"))
    require(
        programs and plugin and ctypes.util.find_library("portaudio"),
        "needs PulseAudio and PortAudio: apt install pulseaudio pulseaudio-utils libasound2-plugins libportaudio2",
    )
    # Not pytest's tmp_path, which can be too long for a socket's address.
    with tempfile.TemporaryDirectory(prefix="sound-", dir="/tmp") as folder:
        sound = VirtualSound(Path(folder))
        try:
            sound.start()
            yield sound
        finally:
            sound.stop()
