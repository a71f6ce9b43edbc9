"""`Encoder` and `load_encoder`: one interface to every kind of network and weights."""

import hashlib
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from crwalk.data.media.images import Pixels
from crwalk.encoders import custom, hub, hub_resnet
from crwalk.encoders.checkpoints import load_resnet
from crwalk.encoders.folding import fastest_copy
from crwalk.encoders.node_encoder import EncoderConfig, NodeEncoder
from crwalk.encoders.references import (
    is_hub_model,
    is_reference,
    reference_fingerprint,
    split_choice,
)
from crwalk.encoders.registry import is_name, named_file
from crwalk.encoders.unpickling import read_checkpoint
from crwalk.encoders.weights import BackboneChoice, read_safetensors, rebuild
from crwalk.runtime.devices import choose_device, move, to_images, upload
from crwalk.runtime.errors import InputError
from crwalk.runtime.precision import exact_cudnn, is_counting
from crwalk.runtime.storage import Location, file_hash
from crwalk.settings.training import STRIDE

MIN_SIDE = 16  # reflect padding needs a map of two cells

Weights = Location | Callable[[Tensor], Tensor]


class Encoder:
    """A network on a device. Get one from `load_encoder`.

    Attributes:
        temperature: The temperature that it was trained with, or else 0.07.
        sha256: The hash of its weights, which is stored with each score.
    """

    def __init__(self, network: nn.Module, temperature: float, sha256: str, device: str) -> None:
        self.device = choose_device(device)
        # The user's own network is put in eval mode only while it is called.
        is_ours = isinstance(network, NodeEncoder)
        self.network = move(network, self.device).eval() if is_ours else network.to(self.device)
        self.temperature, self.sha256 = temperature, sha256
        self._fused: tuple[object, NodeEncoder] | None = None

    @property
    def patch(self) -> int:
        """The side of a ViT's patches, or else the paper's stride."""
        return getattr(self.network, "patch", None) or STRIDE

    @property
    def is_resnet(self) -> bool:
        """Whether it is crwalk's own network, and so none of the user's code."""
        return isinstance(self.network, NodeEncoder) and self.network.is_resnet

    @property
    def takes_batches(self) -> bool:
        """A CPU gains nothing from them, and the user's network may need much memory."""
        return self.is_resnet and self.device.type != "cpu"

    @torch.no_grad()
    def __call__(self, images: Tensor) -> Tensor:
        """As a frozen teacher: [...,3,H,W] from 0 to 1 -> [...,C,h,w], of unit length along C.

        The network moves to the device of `images`.
        """
        if images.ndim < 3 or images.shape[-3] != 3 or not images.is_floating_point():
            found = f"{images.dtype} {list(images.shape)}"
            raise InputError(f"images should be floats [...,3,H,W] from 0 to 1, got {found}.")
        if images.device != self.device:
            self.network, self.device = move(self.network, images.device), images.device
        maps = self.network(images.reshape(-1, *images.shape[-3:]))
        return F.normalize(maps.float(), dim=1).reshape(*images.shape[:-3], *maps.shape[1:])

    def encode(self, frame: Pixels) -> Tensor:
        """uint8 RGB [H,W,3] -> [C,h,w], of unit length along C."""
        return self.features(self.images(frame))

    def images(self, frame: Pixels) -> Tensor:
        """The first half of `encode`: to [1,3,H,W] from 0 to 1, on the device."""
        if frame.ndim != 3 or frame.shape[2] != 3 or frame.dtype != "uint8":
            raise InputError(f"A frame should be uint8 [H,W,3], got {frame.dtype} {frame.shape}.")
        if min(frame.shape[:2]) < MIN_SIDE:
            raise InputError(
                f"A frame needs {MIN_SIDE} pixels on each side, got {frame.shape[:2]}."
            )
        return to_images(upload(torch.from_numpy(frame.copy()[None]), self.device))

    def features(self, images: Tensor) -> Tensor:
        """The second half of `encode`: from [1,3,H,W] to [C,h,w]."""
        return self.batch_features(images)[0]

    @torch.no_grad()
    def batch_features(self, images: Tensor) -> list[Tensor]:
        """From [B,3,H,W] to [C,h,w] for each."""
        with exact_cudnn() if self.device.type == "cuda" else nullcontext():
            return [F.normalize(maps.float(), dim=0) for maps in self._for_inference()(images)]

    def _for_inference(self) -> Callable[[Tensor], Tensor]:
        network = self.network
        if not isinstance(network, NodeEncoder):
            return network
        is_plain = torch.is_autocast_enabled("cpu") or is_counting()
        if network.training or not network.is_resnet or is_plain:
            return network.feature_map
        # Adaptation changes the weights in place.
        tensors = network.state_dict().values()
        state = [(t.data_ptr(), t.is_inference() or t._version) for t in tensors]
        if not self._fused or state != self._fused[0]:
            self._fused = state, fastest_copy(network, self.device)
        return self._fused[1].feature_map


def load_encoder(
    weights: Weights | Encoder = "builtin",
    *,
    device: str = "auto",
    backbone: BackboneChoice | None = None,
) -> Encoder:
    """Load an encoder for `track`, `evaluate` or `Propagator`.

    Args:
        weights: "builtin", which comes with crwalk; its versions "builtin-1" to "builtin-3";
            "authors", which is fetched once; "random" for a seeded, untrained ResNet-18; a weights
            file of any known layout; "timm:NAME" or "hf:NAME_OR_FOLDER"; a network; or
            "module:function", which returns one. A network takes RGB [B,3,H,W] from 0 to 1, and
            returns maps or ViT tokens.
            Where a file holds several ResNets, "FILE#KEY" chooses one.
        device: "auto" takes CUDA, then MPS, then the CPU.
        backbone: For a file that was trained with a backbone of your own: its dotted path, a
            mapping with `_target_` and the arguments, or the module itself. Loading a file never
            imports the code that the file names.
    """
    encoder = _load(weights, device, backbone)
    if backbone is not None and (encoder.is_resnet or not isinstance(encoder.network, NodeEncoder)):
        raise InputError(f"{weights} was not trained with a backbone of your own. Name none.")
    return encoder


def _load(weights: Weights | Encoder, device: str, backbone: BackboneChoice | None) -> Encoder:
    if isinstance(weights, Encoder):
        return weights
    if callable(weights):
        return _own(weights, type(weights).__name__, "", device)
    if weights == "random":
        return untrained(EncoderConfig(), 0, device)
    if is_hub_model(str(weights)):
        return _from_hub(str(weights), device)
    if is_reference(str(weights)):
        network = custom.build(str(weights))
        if isinstance(network, Encoder):
            return Encoder(network.network, network.temperature, network.sha256, device)
        if not callable(network):
            raise InputError(f"{weights} returned {type(network).__name__}, not a network.")
        return _own(network, str(weights), reference_fingerprint(str(weights)), device)
    file, choice = split_choice(str(weights))
    path = named_file(file) if is_name(file) else Path(file)
    if not path.is_file():
        raise InputError(
            f"{path} is no file. Give a weights file, builtin, authors, random, timm:NAME, "
            "hf:NAME_OR_FOLDER or module:function."
        )
    with path.open("rb") as opened:
        is_safetensors = opened.read(9)[8:] == b"{"
    state, config = read_safetensors(path) if is_safetensors else (read_checkpoint(path), None)
    if config and choice:
        raise InputError(f"{path} holds one encoder. Leave out '#{choice}'.")
    network = rebuild(config, state, path, backbone) if config else load_resnet(state, path, choice)
    sha256 = _state_hash(network, "") if choice else file_hash(path)
    return Encoder(network, network.config.temperature, sha256, device)


def untrained(config: EncoderConfig, seed: int, device: str) -> Encoder:
    """The weights that a run with this seed starts from."""
    network = NodeEncoder(config.for_inference(), seed)
    return Encoder(network, config.temperature, _state_hash(network, ""), device)


def _from_hub(weights: str, device: str) -> Encoder:
    reference = weights.removesuffix(f"#{hub_resnet.CHOICE}")
    model = hub.build(reference)
    if resnet := hub_resnet.as_resnet(model, reference):
        return Encoder(resnet, resnet.config.temperature, _state_hash(resnet, ""), device)
    if reference != weights:
        raise InputError(f"{reference} is no plain ResNet-18 or ResNet-50. Leave out the #.")
    hub_resnet.remove_third_stride(model)
    return _own(model, weights, weights, device)


def _own(network: Callable[[Tensor], Tensor], name: str, code: str, device: str) -> Encoder:
    wrapped = custom.CustomEncoder(network, name)
    return Encoder(wrapped, EncoderConfig().temperature, _state_hash(wrapped, code), device)


def _state_hash(network: nn.Module, code: str) -> str:
    sha = hashlib.sha256(code.encode())
    for tensor in network.state_dict().values():
        if isinstance(tensor, Tensor):
            sha.update(tensor.cpu().flatten().view(torch.uint8).numpy().tobytes())
    return sha.hexdigest()
