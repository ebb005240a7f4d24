"""The errors that a user can put right."""


class StreambssError(Exception):
    """A mistake in the input or the set-up. The message gives the cause and the remedy."""
