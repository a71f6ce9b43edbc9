"""Save and load crwalk's own weights: a safetensors file with the configuration in its header."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from pydantic import ValidationError
from torch import Tensor, nn

from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.encoders.tensors import buffers_of, plain_names, set_buffer, tensors_of
from crwalk.runtime.errors import Damaged, InputError
from crwalk.runtime.privacy import CUT, HIDDEN, public
from crwalk.runtime.storage import atomic, check_version, versioned
from crwalk.settings.params import explain
from crwalk.settings.target import TARGET, Target, nested_targets

# These are stored only if set, so that other networks keep their bytes.
ADDED = {"centred", "surround", "add_surround"}
OBJECTIVE = "objective."  # the prefix of an objective's own tensors, which adaptation starts from

BackboneChoice = str | Mapping[str, Any] | Target | nn.Module


def save_weights(path: Path, config: EncoderConfig, state: Mapping[str, Tensor]) -> None:
    stored = config.model_dump(exclude={"network": ADDED - config.network.changes().keys()})
    record = versioned("weights", {"spec": stored})
    if backbone := config.network.backbone:
        stored["network"]["backbone"] = public(backbone.bare.root)
    else:
        record["version"] = 1  # which holds all of a ResNet, and which every release reads
    # One key, as safetensors writes several in any order, and equal weights should be equal bytes.
    header = {"crwalk": json.dumps(record)}
    # Copies, because safetensors refuses tensors that share memory, as tied weights do.
    layout = torch.contiguous_format
    tensors = {name: t.to("cpu", memory_format=layout, copy=True) for name, t in state.items()}
    with atomic(path) as temporary:
        temporary.write_bytes(safetensors.torch.save(tensors, header))


def read_safetensors(path: Path) -> tuple[dict[str, Tensor], EncoderConfig | None]:
    """The tensors, and the config if crwalk wrote the file."""
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = (file.metadata() or {}).get("crwalk")
            state = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except safetensors.SafetensorError as error:
        raise Damaged(f"{path} is cut or damaged: {error}") from None
    if header is None:
        return state, None
    try:
        stored = check_version("weights", json.loads(header), path)
        return state, EncoderConfig.model_validate(stored["spec"])
    except ValidationError as error:
        raise InputError(f"{path} has a header that crwalk cannot read: {explain(error)}") from None
    except (json.JSONDecodeError, KeyError, TypeError):
        raise Damaged(f"{path} has a damaged header.") from None


def fill(module: nn.Module, state: Mapping[str, Tensor], path: Path, prefix: str = "") -> None:
    """Load every tensor that `module` has. A silently skipped one would only lower the score."""
    for name, own in tensors_of(module).items():
        if name not in state:
            if name.endswith("num_batches_tracked"):  # a counter that old files lack
                continue
            raise InputError(f"{path} lacks the key '{prefix}{name}'.")
        if state[name].shape != own.shape:
            shapes = f"{list(state[name].shape)}, expected {list(own.shape)}"
            raise InputError(f"{path}: the key '{prefix}{name}' has shape {shapes}.")
        if own.isfinite().all() and not state[name].isfinite().all():  # a mask may hold -inf
            raise InputError(f"{path}: the key '{prefix}{name}' holds values that are not finite.")
        own.copy_(state[name])


def rebuild(
    config: EncoderConfig,
    state: Mapping[str, Tensor],
    path: Path,
    backbone: BackboneChoice | None = None,
) -> NodeEncoder:
    """A file may come from anyone, so only the caller can name the code that builds a backbone."""
    module = backbone if isinstance(backbone, nn.Module) else None
    if stored := config.network.backbone:
        target = _named_backbone(stored, backbone, path)
        config = config.replace(network=config.network.replace(backbone=target))
    encoder, state = NodeEncoder(config.for_inference(), backbone=module), plain_names(state)
    if stored:
        _fit_buffers(encoder, state)
    fill(encoder, state, path)
    if extra := [k for k in state if k.startswith("backbone.") and k not in tensors_of(encoder)]:
        raise InputError(f"{path} has the key '{extra[0]}', which this backbone lacks.")
    own = (name for name in state if name.startswith(OBJECTIVE))
    encoder.objective_state = {name.removeprefix(OBJECTIVE): state[name] for name in own}
    return encoder


def _fit_buffers(encoder: NodeEncoder, state: Mapping[str, Tensor]) -> None:
    """In training, a backbone's buffer may have grown, or have got its first value."""
    for name, buffer in buffers_of(encoder).items():
        if name in state and (buffer is None or buffer.shape != state[name].shape):
            set_buffer(encoder, name, state[name].clone(), persistent=True)


def _named_backbone(stored: Target, given: BackboneChoice | None, path: Path) -> Target:
    if given is None:
        raise InputError(
            f"{path} holds the backbone {stored}, and loading a file imports no code. If you trust "
            f"that code, name it: `--backbone {stored.name}` for `crwalk evaluate`, "
            f'`load_encoder(path, backbone="{stored.name}")` in Python, or `backbone` in '
            "params.yaml. Elsewhere, give a module:function that returns that encoder."
        )
    if isinstance(given, nn.Module):
        return stored
    if isinstance(given, str):  # which takes its arguments from the file
        is_shortened = any(mark in str(stored) for mark in (f"{CUT}/", HIDDEN))
        if is_shortened or any(nested_targets(stored.arguments)):
            what = "lack a private value" if is_shortened else "name further code"
            raise InputError(
                f"{path}: the arguments of {stored} {what}. Give the backbone as a "
                "mapping, with _target_ and all its arguments."
            )
        given = {TARGET: given} | stored.arguments
    try:
        return Target.model_validate(given)
    except ValidationError as error:
        raise InputError(f"backbone: {explain(error)}") from None
