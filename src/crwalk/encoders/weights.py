"""Save and load crwalk's own weights: a safetensors file with the configuration in its header."""

import json
from collections.abc import Mapping
from pathlib import Path

import safetensors.torch
from torch import Tensor, nn

from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.runtime.errors import Damaged, InputError
from crwalk.runtime.storage import atomic, check_version, versioned

# These are stored only if set, so that other networks keep their bytes.
ADDED = {"centred", "surround", "add_surround"}


def save_weights(path: Path, config: EncoderConfig, state: Mapping[str, Tensor]) -> None:
    stored = config.model_dump(exclude={"network": ADDED - config.network.changes().keys()})
    # One key, as safetensors writes several in any order, and equal weights should be equal bytes.
    header = {"crwalk": json.dumps(versioned("weights", {"spec": stored}))}
    tensors = {name: tensor.cpu().contiguous() for name, tensor in state.items()}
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
    return state, EncoderConfig(**check_version("weights", json.loads(header), path)["spec"])


def fill(module: nn.Module, state: Mapping[str, Tensor], path: Path, prefix: str = "") -> None:
    """Load every tensor that `module` has. A silently skipped one would only lower the score."""
    for name, own in module.state_dict().items():
        if name not in state:
            if name.endswith("num_batches_tracked"):  # a counter that old files lack
                continue
            raise InputError(f"{path} lacks the key '{prefix}{name}'.")
        if state[name].shape != own.shape:
            shapes = f"{list(state[name].shape)}, expected {list(own.shape)}"
            raise InputError(f"{path}: the key '{prefix}{name}' has shape {shapes}.")
        if not state[name].isfinite().all():
            raise InputError(f"{path}: the key '{prefix}{name}' holds values that are not finite.")
        own.copy_(state[name])


def rebuild(config: EncoderConfig, state: Mapping[str, Tensor], path: Path) -> NodeEncoder:
    encoder = NodeEncoder(config.for_inference())
    fill(encoder, state, path)
    return encoder
