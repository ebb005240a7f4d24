"""A Whisper checkpoint in Transformers' layout, with random weights and small enough to convert at once."""

import json

import numpy as np

WIDTH, MELS = 8, 128
SPECIAL = "endoftext", "startoftranscript", "en", "de", "translate", "transcribe", "nospeech", "notimestamps"
TIMESTAMPS = 3


def tensors():
    """Every value is exact in 16 bits, of either kind."""
    shapes = {"encoder.conv1": (WIDTH, MELS, 3), "encoder.conv2": (WIDTH, WIDTH, 3)}
    for side, attentions in ("encoder", ["self_attn"]), ("decoder", ["self_attn", "encoder_attn"]):
        layer = f"{side}.layers.0"
        shapes |= {f"{side}.layer_norm": (WIDTH,), f"{layer}.final_layer_norm": (WIDTH,)}
        shapes |= {f"{layer}.fc1": (2 * WIDTH, WIDTH), f"{layer}.fc2": (WIDTH, 2 * WIDTH)}
        for name in attentions:
            shapes[f"{layer}.{name}_layer_norm"] = (WIDTH,)
            shapes |= {f"{layer}.{name}.{part}_proj": (WIDTH, WIDTH) for part in ("q", "k", "v", "out")}
    named = {f"{name}.weight": shape for name, shape in shapes.items()}
    named |= {f"{name}.bias": shape[:1] for name, shape in shapes.items() if "k_proj" not in name}
    named |= {"encoder.embed_positions.weight": (1500, WIDTH), "decoder.embed_positions.weight": (448, WIDTH)}
    named["decoder.embed_tokens.weight"] = (2 + len(SPECIAL) + TIMESTAMPS, WIDTH)
    random = np.random.default_rng(0)
    return {f"model.{name}": random.integers(-64, 64, shape).astype("<f4") / 64 for name, shape in named.items()}


def write_safetensors(path, named, kind):
    header, data = {"__metadata__": {"format": "pt"}}, b""
    for name, values in named.items():
        stored = {"F32": values, "F16": values.astype("<f2"), "BF16": values.view("<u2")[..., 1::2]}[kind].tobytes()
        header[name] = {"dtype": kind, "shape": values.shape, "data_offsets": [len(data), len(data) + len(stored)]}
        data += stored
    text = json.dumps(header).encode()
    path.write_bytes(len(text).to_bytes(8, "little") + text + data)


def checkpoint(folder, kind="F32", shards=1):
    folder.mkdir(parents=True)
    sizes = {"encoder_layers": 1, "decoder_layers": 1, "encoder_attention_heads": 2, "decoder_attention_heads": 2}
    (folder / "config.json").write_text(json.dumps({"model_type": "whisper", "num_mel_bins": MELS} | sizes))
    flags = dict.fromkeys(("single_word", "lstrip", "rstrip", "normalized"), False) | {"special": True}
    added = [{"id": number, "content": f"<|{name}|>"} | flags for number, name in enumerate(SPECIAL, 2)]
    model = {"type": "BPE", "vocab": {"b": 1, "a": 0}, "merges": []}
    (folder / "tokenizer.json").write_text(json.dumps({"model": model, "added_tokens": added}))
    named = tensors()
    homes = {name: f"model-{at % shards}.safetensors" for at, name in enumerate(named)}
    if shards == 1:
        write_safetensors(folder / "model.safetensors", named, kind)
    else:
        (folder / "model.safetensors.index.json").write_text(json.dumps({"weight_map": homes}))
        for file in set(homes.values()):
            write_safetensors(folder / file, {name: named[name] for name in named if homes[name] == file}, kind)
    return folder
