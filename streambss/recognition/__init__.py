"""Speech to text, by Whisper. It needs the `transcribe` extra, which is imported only when it is used."""

import os

# ONNX Runtime, which runs the speech detector, reports to Microsoft unless this is set before it is imported. The
# thread that does so can also abort the process as it exits.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
