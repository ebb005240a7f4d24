"""Split a panned stereo mix into more parts than it has channels."""
