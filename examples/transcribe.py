"""Print what each talker says, and from where. Needs the transcribe extra: `pip install ".[transcribe]"`.

    python examples/transcribe.py                                         the array that is plugged in
    python examples/transcribe.py --input meeting.wav --array respeaker-usb-v2

The captions are also added to captions.jsonl, in the working folder.
"""

import argparse
import logging
import sys

from streambss import Caption, StreambssError, listen


def show(caption: Caption) -> None:
    who = f"talker {caption.talker} at {caption.azimuth_deg:3.0f} degrees"
    print(f"{caption.start_s:7.1f} s  {who}: {caption.text}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", metavar="NAME", help="the input, from `streambss devices`")
    parser.add_argument("--input", metavar="FILE", help="a recording in place of a device, or - for standard input")
    parser.add_argument("--array", metavar="NAME|FILE", help="the microphones, from `streambss arrays`")
    parser.add_argument("--model", metavar="NAME|DIR", help="a Whisper model, such as openai/whisper-small")
    settings = vars(parser.parse_args())
    logging.basicConfig(format="%(message)s")
    logging.getLogger("streambss").setLevel(logging.INFO)  # shows the model's download, and lost devices
    try:
        with listen(transcribe=True, on_caption=show, **settings) as live:
            print("Listening. Ctrl-C stops.", file=sys.stderr)
            live.wait()
    except KeyboardInterrupt:
        pass  # leaving the block has captioned the last words
    except StreambssError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
