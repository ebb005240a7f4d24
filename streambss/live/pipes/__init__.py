"""Standard input and output, FIFOs and files, as the source and the sinks of a live run."""

from streambss.live.pipes.inputs import open_input
from streambss.live.pipes.outputs import EventOutput, PcmOutput

__all__ = ["EventOutput", "PcmOutput", "open_input"]
