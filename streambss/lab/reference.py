"""A simulation's reference transcript, from the transcripts that lie beside its clips."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate
from pathlib import Path

from streambss.errors import StreambssError
from streambss.io.seglst import MAX_BYTES, Entry, in_order, talker_name
from streambss.lab.signals import Turn
from streambss.textfiles import read_text

TABLE = "transcripts.tsv"


def reference_transcript(turns: Sequence[Sequence[Turn]], session: str) -> list[Entry]:
    """From each talker's turns. Empty unless the words of all are known, since a part would give a false score."""
    words_in, entries = cache(_clip_words), []
    for number, own in enumerate(turns, 1):
        for turn in own:
            text = words_in(turn.clip.absolute().parent).get(turn.clip.stem)
            if text is None or turn.share is None:
                return []
            if said := _first_part(text, turn.share):
                entries.append(Entry(session, talker_name(number), round(turn.start_s, 3), round(turn.end_s, 3), said))
    return in_order(entries)


def _clip_words(folder: Path) -> dict[str, str]:
    """Each line has a clip's name without its suffix, white space, and the words. A name with two texts has none."""
    texts = defaultdict(set)
    for path in *folder.glob("*.trans.txt"), folder / TABLE, folder.parent / TABLE:
        with suppress(StreambssError):
            for line in read_text(path, "transcript", MAX_BYTES).splitlines():
                if len(parts := line.split(None, 1)) == 2 and "\ufffd" not in line:
                    texts[parts[0]].add(" ".join(parts[1].split()))
    return {name: found.pop() for name, found in texts.items() if len(found) == 1}


def _first_part(text: str, share: float) -> str:
    """The words that are mostly within this share of the letters: an estimate of what a cut-off clip says."""
    words = text.split()
    ends = accumulate(len(word) + 1 for word in words)
    return " ".join(word for word, end in zip(words, ends, strict=True) if end - 1 - len(word) / 2 <= share * len(text))
