import math

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss.errors import StreambssError
from streambss.web.messages import BOOLEAN, number, one_of, optional, pack, parse, text, whole
from streambss.web.server import Server

FIELDS = {"a": number(0, 9), "b": whole(1, 5), "c": text(4), "d": one_of("x", "y"), "e": optional(BOOLEAN)}
GOOD = {"type": "set", "a": 0.5, "b": 1, "c": "<é>", "d": "x", "e": True}
quick = settings(derandomize=True, deadline=None, max_examples=300, database=None)
scalars = st.none() | st.booleans() | st.integers(-2, 11) | st.floats() | st.text(max_size=6) | st.binary(max_size=3)
values = st.recursive(scalars, lambda some: st.lists(some) | st.dictionaries(scalars, some), max_leaves=4)


def check(data):
    """It is refused, or else it is sound."""
    try:
        message = parse(data, {"set": FIELDS})
    except StreambssError:
        return
    assert message.keys() == GOOD.keys() and message["type"] == "set"
    assert not isinstance(message["a"], bool) and 0 <= message["a"] <= 9
    assert repr(message["b"]) in list("12345")
    assert isinstance(message["c"], str) and len(message["c"]) <= 4 and not set(message["c"]) & set("\0\n\x1b")
    assert message["d"] in ("x", "y") and repr(message["e"]) in ("None", "True", "False")


@quick
@given(st.sampled_from([*GOOD, "other"]), values)
def test_any_value_in_any_field(name, value):
    check(msgpack.packb(GOOD | {name: value}))


@quick
@given(st.integers(0, 40), st.integers(0, 40), st.binary(max_size=8))
def test_any_damage_to_the_bytes(first, length, patch):
    data = msgpack.packb(GOOD)
    check(data[:first] + patch + data[first + length :])


def test_good_messages_pass_and_hard_cases_do_not():
    assert parse(pack(GOOD), {"set": FIELDS}) == GOOD
    assert parse(pack({"type": "set"}), {"set": {"e": FIELDS["e"]}}) == {"type": "set", "e": None}
    changes = {"a": math.nan}, {"a": True}, {"b": 1.0}, {"c": "a\nb"}, {"type": ["set"]}, {"path": "x"}, {"b": None}
    for data in *(pack(GOOD | change) for change in changes), b"\x91" * 60000, b"\xdd\xff\xff\xff\xff", b"":
        with pytest.raises(StreambssError):
            parse(data, {"set": FIELDS})


def test_numpy_values_and_undecodable_file_names_can_be_sent():
    message = {"a": np.float32(0.5), "b": np.eye(1), "c": "x\udcff"}
    assert msgpack.unpackb(pack(message)) == {"a": 0.5, "b": [[1.0]], "c": "x?"}


def test_the_browsers_codec_agrees_with_the_servers(tabs):
    sizes = 0, 15, 16, 31, 32, 255, 256, 65536
    numbers = [
        sign * 2**power + step for sign in (1, -1) for power in (0, 5, 7, 8, 15, 16, 31, 32, 52) for step in (-1, 0)
    ]
    message = {"numbers": [*numbers, 0.1, -1e300, math.inf], "flags": [None, True, False], "__proto__": "\ufeff🎤"}
    message |= {
        f"size {n}": ["x" * n, b"\xfe" * n, [1] * min(n, 300), {f"k{k}": k for k in range(n % 99)}] for n in sizes
    }
    script = """async (hex) => {
        const { decode, encode } = await import("./static/msgpack.js");
        const bytes = Uint8Array.from(hex.match(/../g), (pair) => parseInt(pair, 16));
        return Array.from(encode(decode(bytes)), (byte) => byte.toString(16).padStart(2, "0")).join("");
    }"""
    with Server("icon.svg", []) as server:
        tabs.tolerated.append("404")  # this page has no icon of its own
        returned = tabs.open(server.url).evaluate(script, pack(message).hex())
    assert msgpack.unpackb(bytes.fromhex(returned)) == message
