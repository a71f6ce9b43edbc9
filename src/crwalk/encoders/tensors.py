"""Take a module's tensors and put them back, whatever the user's code has done to its buffers."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn

COMPILED = "_orig_mod."  # which torch.compile puts into the names of what it wraps

Buffers = dict[str, Tensor | None]


def plain_names(state: Mapping[str, Any]) -> dict[str, Any]:
    return {name.replace(COMPILED, ""): value for name, value in state.items()}


def tensors_of(module: nn.Module) -> dict[str, Tensor]:
    """Its state, without what `get_extra_state` may add."""
    state = plain_names(module.state_dict())
    return {name: tensor for name, tensor in state.items() if isinstance(tensor, Tensor)}


def buffers_of(module: nn.Module) -> Buffers:
    """With those that are not persistent, and those that are None."""
    return {
        f"{prefix}.{name}".removeprefix(".").replace(COMPILED, ""): buffer
        for prefix, owner in module.named_modules()
        for name, buffer in owner._buffers.items()
    }


def set_buffer(module: nn.Module, name: str, value: Tensor | None, persistent: bool) -> None:
    """`persistent` applies to a buffer that the module has yet to register."""
    path, _, leaf = name.rpartition(".")
    owner = module.get_submodule(path)
    if leaf in owner._buffers:
        setattr(owner, leaf, value)
    else:
        vars(owner).pop(leaf, None)  # a placeholder that the first step would replace
        owner.register_buffer(leaf, value, persistent)


def restore_buffers(module: nn.Module, saved: Buffers, state: Mapping[str, Any]) -> None:
    """A buffer may have grown, or have come with the first batch. Those in `state` persist."""
    own, device = buffers_of(module), next(module.parameters()).device
    for name, value in saved.items():
        buffer = own.get(name)
        if buffer is not None and value is not None and _fits(value, buffer):
            buffer.detach().copy_(value)  # in place, since the module may hold views of it
        else:
            copy = None if value is None else value.detach().to(device, copy=True)
            set_buffer(module, name, copy, persistent=name in state)


def load_state(module: nn.Module, state: Mapping[str, Any]) -> None:
    """As `load_state_dict`, but buffers take the stored shapes, and either may be compiled."""
    state = plain_names(state)
    restore_buffers(
        module, {name: state[name] for name in buffers_of(module) & state.keys()}, state
    )
    names = {name.replace(COMPILED, ""): name for name in module.state_dict()}
    module.load_state_dict({names.get(name, name): value for name, value in state.items()})


def _fits(value: Tensor, buffer: Tensor) -> bool:
    """An expanded buffer takes no writes."""
    ours, theirs = ((each.shape, each.dtype, each.stride()) for each in (buffer, value))
    return ours == theirs and 0 not in buffer.stride()
