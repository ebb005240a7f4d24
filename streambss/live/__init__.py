"""The live service. Begin with `parts`: sound flows from a source, through the worker, to any number of sinks.

Setting up:  settings, config, selection, assembly, outputs
Running:     session, worker, timeline, shedding; cutter, for utterances
Devices:     capture and playback, each on a stream that a device_process holds; devices, portaudio, shared_memory,
             capture_buffer, channel_order, playback_buffer, tape, delay, mixing, follow
Other ends:  pipes, odas (both on outlet); recorder, utterances (both on disk); callbacks, virtual_mics, captions;
             outbox; loop
The command: display, meters, reports, stderr, signals, systemd; doctor
"""

import logging

log = logging.getLogger("streambss")
log.addHandler(logging.NullHandler())  # a library prints nothing unless its user sets logging up
