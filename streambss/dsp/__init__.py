"""The STFT and the ring buffer."""
