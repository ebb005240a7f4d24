"""Whisper's runaway repetitions: a decoder that has lost its place says the same thing until it is stopped."""

FEWEST_REPEATS = 4
FEWEST_TOKENS = 16  # so that "no, no, no, no" stands
FEWEST_IF_STOPPED = 2


def without_loops(tokens: list[int], *, stopped: bool = False) -> list[int]:
    """Each loop is cut down to one round. If the decoder had to be `stopped`, two rounds at the end make a loop."""
    for start in range(len(tokens)):
        for period in range(1, (len(tokens) - start) // 2 + 1):
            end = start + period
            while end < len(tokens) and tokens[end] == tokens[end - period]:
                end += 1
            rounds = (end - start) // period
            if stopped and end == len(tokens) and rounds >= FEWEST_IF_STOPPED:
                return tokens[: start + period]
            if rounds >= FEWEST_REPEATS and end - start >= FEWEST_TOKENS:
                return tokens[:start] + without_loops(tokens[start + (rounds - 1) * period :], stopped=stopped)
    return tokens
