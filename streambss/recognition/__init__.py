"""Speech to text, by Whisper. It needs the `transcribe` extra, which is imported only when it is used."""
