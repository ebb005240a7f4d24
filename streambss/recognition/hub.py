"""Download a model from the Hugging Face hub, into the cache that the hub's other clients share."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from streambss.errors import StreambssError
from streambss.recognition.weights import INDEX, WHOLE, weight_files

PATIENCE_S = 30.0
REPORT_EVERY = 0.1  # of a file
REPORTED_FROM_BYTES = 10_000_000
SMALL_FILES = (
    "config.json",
    "generation_config.json",
    "preprocessor_config.json",
    "tokenizer.json",
    "vocabulary.json",
    "vocabulary.txt",
    INDEX,
)


def download(name: str, tell: Callable[[str], object]) -> Path:
    """The folder with the model's files. Without a network, a copy in the hub's cache serves."""
    from huggingface_hub import try_to_load_from_cache
    from huggingface_hub.errors import GatedRepoError, HFValidationError, RepositoryNotFoundError

    try:
        return _download(name, tell)
    except StreambssError:
        raise
    except GatedRepoError:
        raise StreambssError(f"The model {name} is gated. Ask for access on its page, and set HF_TOKEN.") from None
    except (HFValidationError, RepositoryNotFoundError):
        raise StreambssError(
            f"There is no model called {name}, as a folder or on the Hugging Face hub. Give --model a folder, or a "
            "name such as openai/whisper-base. A private model needs HF_TOKEN."
        ) from None
    except Exception as error:  # the hub lets its HTTP client's errors through, and changes client between releases
        if isinstance(weights := try_to_load_from_cache(name, WHOLE), str):
            return Path(weights).parent
        cause = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
        raise StreambssError(
            f"Cannot download the model {name}: {cause}. Check the name, and connect to the network for this one run, "
            "or copy the model's folder from another machine and give it to --model."
        ) from None


def _download(name: str, tell: Callable[[str], object]) -> Path:
    from huggingface_hub import hf_hub_download, model_info
    from huggingface_hub.utils import logging

    logging.set_verbosity_error()  # its retries and advice would bury the one message
    info = model_info(name, timeout=PATIENCE_S)
    listed = {file.rfilename for file in info.siblings or []}
    if "config.json" not in listed or not listed & {"model.bin", WHOLE, INDEX}:
        raise StreambssError(
            f"The model {name} has neither {WHOLE} nor CTranslate2's model.bin. Choose a Whisper model that has one, "
            "such as openai/whisper-base."
        )
    tell(f"Downloading {name}. Later runs need no network.")

    def get(file: str) -> Path:
        return Path(hf_hub_download(name, file, tqdm_class=_progress(file, tell)))

    folder = get("config.json").parent
    for file in SMALL_FILES[1:]:
        if file in listed:
            get(file)
    for file in ["model.bin"] if "model.bin" in listed else weight_files(folder):
        get(file)
    return folder


def _progress(file: str, tell: Callable[[str], object]) -> Any:
    """A class of progress bar that draws nothing, and tells of each tenth of a large file."""
    from tqdm import tqdm

    class Progress(tqdm):
        def __init__(self, *_: object, total: int | None = None, initial: int = 0, **__: object) -> None:
            super().__init__(total=total, initial=initial, file=io.StringIO(), disable=True)
            self._told = 0

        def update(self, n: float | None = 1) -> None:
            self.n += n or 0
            if (self.total or 0) >= REPORTED_FROM_BYTES and (
                step := int(self.n / self.total / REPORT_EVERY)
            ) > self._told:
                self._told = step
                tell(f"{file}: {self.n / 1e6:.0f} of {self.total / 1e6:.0f} MB")

    return Progress
