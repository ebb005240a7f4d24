import json
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from hashlib import sha1
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec

import pytest

from streambss.errors import StreambssError
from streambss.recognition import models
from streambss.recognition.models import cache_folder, fetch
from streambss.recognition.whisper import Recogniser
from tests.needs import require
from tests.recognition.checkpoints import MELS, checkpoint

FETCH = """
import sys
from streambss.errors import StreambssError
from streambss.recognition import hub, models
hub.REPORTED_FROM_BYTES = 10_000
for name in sys.argv[1:]:
    try:
        print("Got", models.fetch(name, print).name)
    except StreambssError as error:
        print("Error:", error)
"""


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    require(find_spec("faster_whisper"), "needs the transcribe extra")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def quietly(name):
    return fetch(name, lambda _: None)


@contextmanager
def hub(root):
    """Serves root/OWNER/NAME as the hub serves a model. Gives its address and the paths asked for."""
    asked, commit = [], "c" * 40

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            owner, name, *rest = self.path.partition("?")[0].removeprefix("/api/models").strip("/").split("/")
            folder, body = root / owner / name, b""
            if folder.is_dir():
                files = [{"rfilename": file.name} for file in folder.iterdir()]
                listing = json.dumps({"id": f"{owner}/{name}", "sha": commit, "siblings": files}).encode()
                body = (folder / rest[-1]).read_bytes() if rest else listing
            self.send_response(200 if body else 404)
            headers = {"ETag": sha1(body).hexdigest(), "X-Repo-Commit": commit, "Content-Length": len(body)}
            for header in (headers | ({} if body else {"X-Error-Code": "RepoNotFound"})).items():
                self.send_header(*header)
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        def do_HEAD(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()


def fetched(address, *names, **variables):
    """The hub's client reads its settings when it is imported, so this takes a new process."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("HF_")}
    variables |= {"HF_ENDPOINT": address, "no_proxy": "127.0.0.1", "HF_HUB_DISABLE_TELEMETRY": "1"}
    done = subprocess.run(
        [sys.executable, "-c", FETCH, *names], env=inherited | variables, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_names_are_downloaded_once_and_mistakes_get_a_remedy(tmp_path):
    root = tmp_path / "hub"
    shutil.copytree(quietly(checkpoint(root / "openai/whisper-tiny")), root / "some/converted")
    checkpoint(root / "some/sharded", "F16", shards=2)
    (checkpoint(root / "some/pickled") / "model.safetensors").rename(root / "some/pickled/pytorch_model.bin")
    good = "tiny", "some/converted", "some/sharded"
    with hub(root) as (address, asked):
        first = fetched(address, *good, "some/pickled", "some/typo", "a b/c/d")
        assert "model.safetensors: " in first and first.count("Converting") == 2
        assert "some/pickled has neither" in first and first.count("There is no model called") == 2
        asked.clear()
        again = fetched(address, *good)
        assert asked == []
        assert again == "Got openai--whisper-tiny\nGot some--converted\nGot some--sharded\n"
        assert len({path.read_bytes() for path in cache_folder().glob("*/model.bin")}) == 1

        shutil.rmtree(cache_folder())
        *_, kept, absent = fetched(address, "tiny", "base", HF_HUB_OFFLINE="1").splitlines()
    assert kept == "Got openai--whisper-tiny"  # from the hub's own cache
    assert absent.startswith("Error: Cannot download the model openai/whisper-base") and "connect to the" in absent


@pytest.mark.parametrize(("kind", "shards"), [("F16", 1), ("BF16", 3)])
def test_every_layout_gives_the_same_model(tmp_path, kind, shards):
    plain, other = quietly(checkpoint(tmp_path / "a")), quietly(checkpoint(tmp_path / "b", kind, shards))
    assert plain != other and (plain / "model.bin").read_bytes() == (other / "model.bin").read_bytes()
    assert quietly(other) == other


def test_what_a_checkpoint_leaves_out_is_filled_in(tmp_path):
    folder = quietly(checkpoint(tmp_path / "a"))
    tokens, config = (json.loads((folder / name).read_text()) for name in ("vocabulary.json", "config.json"))
    assert tokens[:2] == ["a", "b"] and tokens[-3:] == ["<|0.00|>", "<|0.02|>", "<|0.04|>"]
    assert [tokens[number] for number in config["lang_ids"]] == ["<|en|>", "<|de|>"]
    assert config["alignment_heads"] == [[0, 0], [0, 1]]
    assert len(Recogniser(folder)._whisper.feature_extractor.mel_filters) == MELS


def test_an_english_only_model_refuses_other_languages(tmp_path):
    folder = quietly(checkpoint(tmp_path / "a"))  # CTranslate2 tells these by their smaller vocabulary
    Recogniser(folder, "en")
    with pytest.raises(StreambssError, match="does not know the language 'de'"):
        Recogniser(folder, "de")


def test_a_folder_is_converted_once_by_many_and_again_when_it_changes(tmp_path):
    source, told = checkpoint(tmp_path / "a"), []
    with ThreadPoolExecutor(4) as threads:
        (folder,) = set(threads.map(lambda _: fetch(source, told.append), range(4)))
    assert sum("Converting" in line for line in told) == 1
    (source / "generation_config.json").write_text('{"suppress_tokens": [1]}')
    assert quietly(source) != folder
    assert json.loads((quietly(source) / "config.json").read_text())["suppress_ids"] == [1]


def test_an_interrupted_conversion_is_never_taken_for_a_model(tmp_path, monkeypatch):
    def interrupted(_source, target):
        (target / "model.bin").write_bytes(b"half")
        raise KeyboardInterrupt

    source = checkpoint(tmp_path / "a")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(models, "convert", interrupted)
        patch.setattr(models.shutil, "rmtree", lambda *_, **__: None)  # as after kill -9
        quietly(source)
    Recogniser(quietly(source))
    assert not list(cache_folder().glob(".*.part"))


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("model.safetensors", lambda data: data[:-9], "cut short"),
        ("model.safetensors", lambda _: b"version https://git-lfs.github.com/spec/v1", "not a safetensors file"),
        ("model.safetensors", lambda data: data.replace(b"conv2", b"conv9"), "lacks 'encoder.conv2.weight'"),
        ("config.json", lambda data: data.replace(b"whisper", b"wav2vec2"), "is a wav2vec2 model"),
        ("model.safetensors", None, "has neither"),
        ("tokenizer.json", None, "has no tokenizer.json"),
    ],
)
def test_a_damaged_folder_is_explained(tmp_path, file, damage, message):
    path = checkpoint(tmp_path / "a") / file
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(StreambssError, match=message):
        quietly(path.parent)


def test_a_wrong_path_a_blocked_cache_and_a_missing_extra_are_explained(tmp_path, monkeypatch):
    with pytest.raises(StreambssError, match="is not a folder"):
        quietly(str(tmp_path / "nowhere"))
    (tmp_path / "cache").touch()
    with pytest.raises(StreambssError, match="set XDG_CACHE_HOME"):
        quietly(checkpoint(tmp_path / "a"))
    monkeypatch.setitem(sys.modules, "faster_whisper", None)
    with pytest.raises(StreambssError, match=r"pip install '.\[transcribe\]'"):
        quietly(tmp_path / "a")


def test_telemetry_is_off_before_the_runtime_is_imported(monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)
    probe = "import os, sys, streambss.recognition.whisper\n"
    probe += "print(os.environ['ORT_DISABLE_TELEMETRY'], 'onnxruntime' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "1 False\n"
