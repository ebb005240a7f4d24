"""Convert a Whisper checkpoint from Transformers' layout to CTranslate2's, with NumPy alone."""

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from streambss.recognition.weights import Weights

TIMESTAMP_STEP_S = 0.02


def convert(source: Path, target: Path) -> None:
    """Write the model of `source`, quantised to 8 bits, into the existing folder `target`."""
    from ctranslate2.specs import WhisperSpec

    config = json.loads((source / "config.json").read_bytes())
    if (source / "generation_config.json").is_file():
        generation = json.loads((source / "generation_config.json").read_bytes())
        config |= {key: value for key, value in generation.items() if value is not None}
    layers, heads = config["decoder_layers"], config["decoder_attention_heads"]
    spec = WhisperSpec(config["encoder_layers"], config["encoder_attention_heads"], layers, heads)
    weights = Weights(source)
    _encoder(spec.encoder, weights)
    _decoder(spec.decoder, weights)

    tokens = _vocabulary(source / "tokenizer.json", spec.get_vocabulary_size())
    spec.register_vocabulary(tokens)
    spec.config.suppress_ids = config.get("suppress_tokens") or []
    spec.config.suppress_ids_begin = config.get("begin_suppress_tokens") or []
    spec.config.lang_ids = list(range(tokens.index("<|startoftranscript|>") + 1, tokens.index("<|translate|>")))
    # Where a checkpoint does not name the heads that follow the time, Whisper takes the decoder's upper half. Distilled
    # checkpoints may name their teacher's.
    upper_half = [[layer, head] for layer in range(layers // 2, layers) for head in range(heads)]
    named = config.get("alignment_heads")
    fits = named and all(layer < layers and head < heads for layer, head in named)
    spec.config.alignment_heads = named if fits else upper_half

    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(target))
    shutil.copyfile(source / "tokenizer.json", target / "tokenizer.json")
    (target / "preprocessor_config.json").write_text(json.dumps({"feature_size": config["num_mel_bins"]}))


def _vocabulary(path: Path, size: int) -> list[str]:
    """The tokens by number. Older tokenizers leave out the timestamps, which come last."""
    tokenizer = json.loads(path.read_bytes())
    numbers = tokenizer["model"]["vocab"] | {token["content"]: token["id"] for token in tokenizer["added_tokens"]}
    tokens = sorted(numbers, key=numbers.__getitem__)
    return tokens + [f"<|{step * TIMESTAMP_STEP_S:.2f}|>" for step in range(size - len(tokens))]


def _encoder(spec: Any, weights: Weights) -> None:
    _linear(spec.conv1, weights, "encoder.conv1")
    _linear(spec.conv2, weights, "encoder.conv2")
    _stack(spec, weights, "encoder")


def _decoder(spec: Any, weights: Weights) -> None:
    spec.embeddings.weight = weights["decoder.embed_tokens.weight"]
    tied = "proj_out.weight" not in weights
    spec.projection.weight = spec.embeddings.weight if tied else weights["proj_out.weight"]
    _stack(spec, weights, "decoder")
    for number, layer in enumerate(spec.layer):
        name = f"decoder.layers.{number}.encoder_attn"
        _norm(layer.attention.layer_norm, weights, f"{name}_layer_norm")
        _linear(layer.attention.linear[0], weights, f"{name}.q_proj")
        _linear(layer.attention.linear[1], weights, f"{name}.k_proj", f"{name}.v_proj")
        _linear(layer.attention.linear[2], weights, f"{name}.out_proj")


def _stack(spec: Any, weights: Weights, side: str) -> None:
    """What the encoder and the decoder have in common."""
    spec.position_encodings.encodings = weights[f"{side}.embed_positions.weight"]
    _norm(spec.layer_norm, weights, f"{side}.layer_norm")
    for number, layer in enumerate(spec.layer):
        name = f"{side}.layers.{number}"
        _norm(layer.self_attention.layer_norm, weights, f"{name}.self_attn_layer_norm")
        _linear(layer.self_attention.linear[0], weights, *(f"{name}.self_attn.{part}_proj" for part in "qkv"))
        _linear(layer.self_attention.linear[1], weights, f"{name}.self_attn.out_proj")
        _norm(layer.ffn.layer_norm, weights, f"{name}.final_layer_norm")
        _linear(layer.ffn.linear_0, weights, f"{name}.fc1")
        _linear(layer.ffn.linear_1, weights, f"{name}.fc2")


def _linear(spec: Any, weights: Weights, *names: str) -> None:
    """One layer from several that share an input. The keys' projections have no bias."""
    matrices = [weights[f"{name}.weight"] for name in names]
    biases = [
        weights[f"{name}.bias"] if f"{name}.bias" in weights else np.zeros(len(matrix), np.float32)
        for name, matrix in zip(names, matrices, strict=True)
    ]
    spec.weight, spec.bias = np.concatenate(matrices), np.concatenate(biases)


def _norm(spec: Any, weights: Weights, name: str) -> None:
    spec.gamma, spec.beta = weights[f"{name}.weight"], weights[f"{name}.bias"]
