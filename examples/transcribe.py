"""Print what each talker says. Needs `pip install pocketsphinx`, which knows US English.

    python examples/transcribe.py                                         the array that is plugged in
    python examples/transcribe.py --input meeting.wav --array respeaker-usb-v2

pocketsphinx holds Python's global lock while it decodes, which would hold up the engine. So it runs in a
process of its own. To use another recogniser, replace `recognise`.
"""

import argparse
import logging
import signal
import sys
from collections import deque
from concurrent.futures import Future, ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import soxr

from streambss import StreambssError, Utterance, listen

try:
    from pocketsphinx import Decoder
except ImportError:
    sys.exit("This example needs pocketsphinx. Install it with `pip install pocketsphinx`.")

MODEL_RATE = 16000
PEAK = 20000  # of 32767: separated speech can be too quiet for 16 bits
MOST_WAITING = 100  # utterances


@cache
def load_decoder() -> Decoder:
    return Decoder(samprate=MODEL_RATE, loglevel="FATAL")


def recognise(utterance: Utterance) -> str:
    audio = soxr.resample(utterance.audio, utterance.rate, MODEL_RATE)
    pcm = (audio * (PEAK / max(np.abs(audio).max(), 1e-9))).astype(np.int16)
    decoder = load_decoder()
    decoder.start_utt()
    decoder.process_raw(pcm.tobytes(), full_utt=True)
    decoder.end_utt()
    best = decoder.hyp()
    return best.hypstr if best else ""


def transcribe(utterance: Utterance) -> None:
    if words := recognise(utterance):
        who = f"talker {utterance.talker} at {utterance.azimuth_deg:3.0f} degrees"
        print(f"{utterance.start_s:7.1f} s  {who}: {words}", flush=True)


def ignore_ctrl_c() -> None:
    """The recogniser outlives the listening, to finish what was said last."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", metavar="NAME", help="the input, from `streambss devices`")
    parser.add_argument("--input", metavar="FILE", help="a recording in place of a device, or - for standard input")
    parser.add_argument("--array", metavar="NAME|FILE", help="the microphones, from `streambss arrays`")
    settings = {name: value for name, value in vars(parser.parse_args()).items() if value is not None}
    logging.basicConfig(format="%(message)s")  # shows warnings, such as that the device was unplugged
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    jobs: deque[Future[None]] = deque()

    def hand_over(utterance: Utterance) -> None:
        jobs.append(recogniser.submit(transcribe, utterance))
        while jobs and (jobs[0].done() or len(jobs) > MOST_WAITING):
            jobs.popleft().result()

    with ProcessPoolExecutor(1, get_context("spawn"), ignore_ctrl_c) as recogniser:
        try:
            with listen(on_utterance=hand_over, **settings) as live:
                print("Listening. Ctrl-C stops.", file=sys.stderr)
                live.wait()
        except KeyboardInterrupt:
            pass  # leaving the block has handed over the last utterances
        except StreambssError as error:
            sys.exit(f"Error: {error}")
        for job in jobs:
            job.result()


if __name__ == "__main__":
    main()
