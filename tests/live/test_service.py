"""The real command as a service: its log, its exit statuses, its refusals, and readers that are stuck or gone."""

import json
import os
import pty
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress

import numpy as np
import pytest
import soundfile

from streambss.cli.service import stderr
from tests.lab.commands import refuse
from tools.fixtures.virtual_sound import RATE, TIMEOUT_S, wait_until

NOISE = np.random.default_rng(0).normal(0, 0.05, (RATE // 2, 2)).astype("<f4")
RAW = "--input - --array pair.toml --rate 16000 --input-format f32le"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "pair.toml").write_text("mics = [[0.03, 0], [-0.03, 0]]")
    soundfile.write(tmp_path / "in.wav", NOISE, RATE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def live(folder):
    """Starts the command with half a second of sound on its standard input, which stays open."""

    def start(arguments, variables=None, prelude="", **streams):
        script = f"{prelude}\nfrom streambss.cli.main import main; main()"
        command = [sys.executable, "-c", script, "live", *arguments.split()]
        process = subprocess.Popen(command, env=os.environ | (variables or {}), stdin=subprocess.PIPE, **streams)
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        process.stdin.write(NOISE.tobytes())
        process.stdin.flush()
        return process

    with ExitStack() as cleanup:
        yield start


def wait_for_sound(folder):
    wait_until(lambda: any(file.stat().st_size > RATE for file in folder.rglob("rest.wav")), "sound")


def full_pipe():
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, bytes(4096))
    os.set_blocking(writer, True)
    return reader, writer


def test_under_systemd_it_reports_readiness_logs_priorities_and_restarts_into_a_new_folder(live, folder):
    (folder / "etc").mkdir()
    (folder / "etc/live.toml").write_text('array = "../pair.toml"\nrecord = "kept/{start}"\nmirror = true\nrotate = 5')
    arguments = "--config etc/live.toml --input - --rate 16000 --input-format f32le --no-mirror"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, (folder / "journal").open("w") as journal:
        manager.bind(f"\0streambss-test-{os.getpid()}")
        manager.settimeout(TIMEOUT_S)
        status = os.fstat(journal.fileno())
        variables = {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}", "FORCE_COLOR": "1"}
        process = live(arguments, variables | {"NOTIFY_SOCKET": f"@streambss-test-{os.getpid()}"}, stderr=journal)
        assert [manager.recv(100), manager.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
        wait_until(lambda: "<4>Warning: No sound is coming" in (folder / "journal").read_text(), "a warning")
        process.terminate()
        assert process.wait(TIMEOUT_S) == 0
    lines = (folder / "journal").read_text().splitlines()
    assert {line[:3] for line in lines} == {"<6>", "<4>"}
    assert "\x1b" not in "".join(lines)

    # The variable is inherited, but this standard error is no journal.
    again = live(arguments, {"JOURNAL_STREAM": variables["JOURNAL_STREAM"]}, stderr=subprocess.PIPE, bufsize=-1)
    log = again.communicate(timeout=TIMEOUT_S)[1]
    assert (again.returncode, b"<6>" in log, b"Stopped after 0.50 s" in log) == (0, False, True)
    summaries = [json.loads(file.read_text()) for file in folder.glob("etc/kept/*/summary.json")]
    assert [(each["samples"], each["mirror"], each["rotate_deg"]) for each in summaries] == [(len(NOISE), False, 5)] * 2


@pytest.mark.parametrize("state", ["blocked", "closed"])
def test_standard_error_holds_up_neither_the_sound_nor_the_end(live, folder, state):
    reader, writer = full_pipe()
    process = live(
        f"{RAW} --record out", stderr=writer, preexec_fn=(lambda: os.close(2)) if state == "closed" else None
    )
    wait_for_sound(folder)
    process.terminate()
    assert process.wait(TIMEOUT_S) == 0
    assert json.loads((folder / "out/summary.json").read_text())["complete"]
    os.close(reader)
    os.close(writer)


def test_messages_that_nobody_reads_are_dropped_and_then_counted():
    reader, writer = full_pipe()
    stream, line = stderr.NonBlockingWriter(writer, "ascii"), "é" * 99 + "\n"
    os.close(writer)
    for _ in range(2000):
        stream.write(line)
    heard = []
    with os.fdopen(reader, "rb") as pipe:
        (thread := threading.Thread(target=lambda: heard.append(pipe.read()), daemon=True)).start()
        wait_until(lambda: not stream.busy, "the reader")
        stream.write("the end\n")
        stream.finish()
        thread.join(TIMEOUT_S)
    *kept, note, last = heard[0].lstrip(b"\0").decode().splitlines()
    assert len(kept) * len(line) == pytest.approx(stderr.BACKLOG_CHARACTERS, abs=len(line))
    assert (note.split()[0], last) == (str(2000 - len(kept)), "the end")


def test_a_terminal_gets_the_table_and_its_cursor_back(live):
    screen, terminal = pty.openpty()
    process, shown = live(RAW, {"TERM": "xterm"}, stderr=terminal), b""
    process.stdin.close()
    while b"Stopped after" not in shown:
        assert select.select([screen], [], [], TIMEOUT_S)[0], shown
        shown += os.read(screen, 4096)
    assert process.wait(TIMEOUT_S) == 0
    assert shown.index(b"Azimuth") < shown.index(b"\x1b[?25h")
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize("other", ["", "--record out"], ids=["alone", "with a recording"])
def test_a_reader_that_leaves_ends_the_run_only_if_nothing_else_is_fed(live, folder, other):
    with (folder / "log").open("w") as log:
        process = live(f"{RAW} --output - {other}", stdout=subprocess.PIPE, stderr=log)
    process.stdout.close()
    wait_until(lambda: "has gone" in (folder / "log").read_text(), "the message")
    if other:
        process.stdin.write(NOISE.tobytes())
        process.stdin.close()
    assert process.wait(TIMEOUT_S) == 0
    assert not other or soundfile.info(folder / "out/rest.wav").frames == 2 * len(NOISE)


def test_a_signal_ends_a_process_whose_main_thread_is_stuck(live, folder):
    prelude = (
        "import functools, signal, time; from streambss.cli.service import stop_request\n"
        "stop_request.StopRequest = functools.partial(stop_request.StopRequest, last_resort_s=0.2)\n"
        "from streambss.live import session\n"
        "def stuck(_):\n"
        "    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]); print(flush=True); time.sleep(1000)\n"
        "session.Session.start = stuck"
    )
    process = live(RAW, prelude=prelude, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    process.stdout.readline()
    process.terminate()
    assert process.wait(TIMEOUT_S) == 1


@pytest.fixture
def signals_kept():
    """The command leaves them ignored, which later tests' children would inherit."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--duration 0", "--duration must be more than 0"),
        ("--duration nan", "--duration must be more than 0"),
        ("--rate 16", "--rate is in Hz"),
        ("--play-buffer 100", "--play-buffer must be from"),
        ("--profile fastest", "Use one of: default"),
        ("--profile best", "Use one of: default, low-latency, paper."),
        ("--record .", "--force"),
        ("--device 3", "cannot go with --device"),
        ("--output - --events -", "cannot both go to standard output"),
        ("--reference monitor", "cannot go with a file"),
        ("--reference rest.wav", "rest.wav"),
        ("--reference rest.wav --events rest.wav --force", "--reference and --events both name"),
        ("--reference monitor --no-reference", "cannot go with --reference"),
        ("--reference play", "is what --play plays"),
        ("--reference=", "--reference is empty"),
        ("--follow 2", "--follow has no effect without --headphones"),
        ("--headphones x --follow 0", "--follow takes a talker's number"),
        ("--mono-output x.raw --follow Ada", "with --people a name"),
        ("--mono-output - --output -", "cannot both go to standard output"),
        ("--mono-output x.wav", "--mono-output writes raw PCM"),
        ("--mono-mic --linear", "--mono-mic has its own filter"),
        ("--output-format f32le", "without --output"),
        ("--output x.raw --output-format mp3", "must be one of s16le"),
        ("--odas-bits 16 --odas-tracked 127.0.0.1:1", "without --odas-separated or --odas-postfiltered"),
        ("--odas-tracked 9000", "HOST:PORT"),
        ("--odas-tracked 127.0.0.1:1 --odas-potential 127.0.0.1:1", "the same address"),
        ("--utterances ./out/", "--record and --utterances both name"),
        ("--events in.wav --force", "--input and --events both name"),
        ("--events out/events.jsonl", "--record writes out/events.jsonl itself"),
        ("--events rest.wav", "already exists"),
        ("--utterances pair.toml", "is a file"),
        ("--no-injection --utterances said", "would get nothing"),
        ("--config absent.toml", "cannot be read"),
        ("--input absent.wav", "absent.wav"),
    ],
)
def test_a_mistake_gets_one_message_before_anything_is_made_or_compiled(
    folder, capsys, monkeypatch, signals_kept, arguments, message
):
    monkeypatch.delattr("streambss.engine.separator.Separator")
    (folder / "rest.wav").write_text("earlier")
    before = set(folder.iterdir())
    said = refuse(capsys, "live", *f"--input in.wav --array pair.toml --record out {arguments}".split())
    assert said.startswith("Error: ")
    assert message in said
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize("message", ["to the terminal", "is closed"])
def test_raw_sound_needs_a_standard_output_that_can_take_it(message):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "streambss", "live", "--output", "-"]
    streams = {"stdout": terminal} if "terminal" in message else {"preexec_fn": lambda: os.close(1)}
    run = subprocess.run(command, **streams, stderr=subprocess.PIPE, text=True, timeout=TIMEOUT_S)
    assert (run.returncode, message in run.stderr) == (1, True)
    os.close(screen)
    os.close(terminal)
