"""A simulated second device, on which the code for GPUs runs with real values.

Its tensors say that they are on torch's meta device, and hold their values on the CPU. As on a GPU,
they cannot be mixed with CPU tensors. Each read by the host is counted.
"""

from contextlib import contextmanager
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

aten, DEVICE = torch.ops.aten, torch.device("meta")
MAY_MIX = {aten.copy_, aten.index, aten.index_put_}  # which take values or indices from the host
WAITS = {aten._local_scalar_dense, aten.nonzero, aten.equal, aten.bincount, aten.masked_select}


class Remote(torch.Tensor):
    @staticmethod
    def __new__(cls, values):
        layout = values.shape, values.stride(), values.storage_offset()
        tensor = cls._make_wrapper_subclass(cls, *layout, dtype=values.dtype, device=DEVICE)
        tensor.values_ = values
        return tensor

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, *_):
        raise RuntimeError("A tensor of the second device was used after its end.")

    def __deepcopy__(self, memo):
        copied = self.detach().clone()
        is_parameter = isinstance(self, torch.nn.Parameter)
        return torch.nn.Parameter(copied, self.requires_grad) if is_parameter else copied


class Kernels(TorchDispatchMode):
    reads = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs, kind = kwargs or {}, operation.overloadpacket
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        is_there = any(isinstance(tensor, Remote) for tensor in tensors)
        stays_there = kwargs["device"] == DEVICE if kwargs.get("device") else is_there
        if not (is_there or stays_there):
            return operation(*args, **kwargs)
        if kind in MAY_MIX:
            stays_there = isinstance(args[0], Remote)
            assert stays_there or kind is aten.copy_, "a CPU tensor has indices from the device"
        elif is_there and any(tensor.is_cpu and tensor.ndim for tensor in tensors):
            raise RuntimeError(f"{operation} mixes tensors of two devices.")
        assert not kwargs.get("non_blocking"), "only CUDA may copy in the background"
        by_mask = kind in MAY_MIX and any(t.dtype == torch.bool and t.is_meta for t in tensors[1:])
        self.reads += kind in WAITS or not stays_there or (by_mask and kind is not aten.copy_)

        values, options = tree_map_only(Remote, lambda tensor: tensor.values_, (args, kwargs))
        result = operation(
            *values, **(options | {"device": "cpu"} if "device" in kwargs else options)
        )
        if not stays_there:
            return args[0] if kind is aten.copy_ else result
        if kind is aten._to_copy or result is None:
            return tree_map_only(torch.Tensor, Remote, result)
        result = tree_map_only(torch.Tensor, Remote, result)
        return return_and_correct_aliasing(operation, args, kwargs, result) if is_there else result


class Constructors(TorchFunctionMode):
    """These make tensors from Python's values, or the reverse, without the dispatcher."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, is_there = kwargs or {}, bool(args) and isinstance(args[0], Remote)
        if function is torch.tensor and kwargs.get("device") == DEVICE:
            return function(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        if is_there and function is torch.Tensor.new_tensor:
            return torch.tensor(args[1], dtype=args[0].dtype).to(DEVICE)
        if is_there and function is torch.Tensor.tolist:
            return args[0].cpu().tolist()
        if is_there and function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(i) if isinstance(i, list) else i for i in index)
            value = (
                torch.tensor(v).to(args[0]) if isinstance(v, int | float) else v for v in args[2:]
            )
            return function(args[0], index, *value)
        return function(*args, **kwargs)


@contextmanager
def second_device():
    """Within this, crwalk chooses that device. Yields an object whose `reads` it counts."""
    with (
        patch("crwalk.encoders.encoder.choose_device", return_value=DEVICE),
        patch("crwalk.training.distributed.choose_device", return_value=DEVICE),
        Constructors(),
        Kernels() as kernels,
    ):
        yield kernels
