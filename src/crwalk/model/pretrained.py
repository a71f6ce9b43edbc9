"""Other people's ResNet checkpoints, recognised by the prefix of their keys."""

import argparse
import re
import tarfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from crwalk.model.phi import TEST_STAGES, Phi, Spec
from crwalk.model.weights import fill
from crwalk.runtime.errors import InputError
from crwalk.settings import Network

AUTHORS, UVC, TIMECYCLE = "encoder.model.", "module.gray_encoder.", "module.encoderVideo."
LAYOUTS = {
    AUTHORS: "the authors'",
    "module.encoder_q.": "MoCo",
    "feature_extractor.module.model.": "VINCE",
    UVC: "UVC",
    TIMECYCLE: "TimeCycle",
    "module.": "torchvision under DataParallel",
    "": "torchvision",
}
AUTHORS_TEMPERATURE = 0.05  # of their released recipe


def read_checkpoint(path: Path) -> dict[str, Tensor]:
    """Tensors and plain values only: nothing in the file is run."""
    try:
        with torch.serialization.safe_globals([argparse.Namespace]):
            content: Any = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # the unpickler raises nearly anything on a damaged file
        needs = re.search(r"GLOBAL (\S+)", str(error))
        cause = _as_tar(path) or (
            f"loading it would run {needs[1]}" if needs else "it is cut or no checkpoint"
        )
        raise InputError(f"{path} cannot be loaded: {cause}.") from None
    for wrapper in ("model", "state_dict"):
        if isinstance(content, Mapping) and isinstance(content.get(wrapper), Mapping):
            content = content[wrapper]
    items = content.items() if isinstance(content, Mapping) else ()
    return {str(name): value for name, value in items if isinstance(value, Tensor)}


def _as_tar(path: Path) -> str | None:
    """Why a tar file does not load. Only the names of its members are read."""
    with suppress(tarfile.TarError, EOFError, OSError), tarfile.open(path) as tar:
        names = tar.getnames()
        if {"storages", "tensors", "pickle"} <= set(names):
            return (
                "it is in torch's legacy tar format, which cannot be read without running its "
                "pickles. For a torchvision model, take the newer file that params.yaml names. Or, "
                "if you trust this one, convert it yourself: "
                "torch.save(torch.load(OLD, weights_only=False), NEW)"
            )
        if names:
            return f"it is an archive, with {names[0]} in it. Unpack it and give one checkpoint"
    return None


def convert(state: Mapping[str, Tensor], path: Path) -> Phi:
    """The backbone up to the stage that labels are propagated on."""
    prefix = next((p for p in LAYOUTS if any(key.startswith(f"{p}layer") for key in state)), None)
    if prefix is None:
        raise InputError(
            f"{path} holds no ResNet in a known layout ({', '.join(LAYOUTS.values())}). "
            "Give any other encoder as module:function."
        )
    backbone = {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}
    depth = 50 if any(".conv3." in key for key in backbone) else 18
    spec = Spec(network=Network(depth=depth, stages=TEST_STAGES, padding="zeros"), head=False)
    if prefix == AUTHORS:
        # Reflect padding, as a module of its own, may have moved each convolution to index 1.
        backbone = {re.sub(r"(conv\d)\.1\.", r"\1.", key): v for key, v in backbone.items()}
        network = spec.network.but(padding="reflect")
        spec = spec.but(network=network, temperature=AUTHORS_TEMPERATURE)
    elif prefix == UVC:
        # Its 8-bit lightness is divided by 256, and then normalised as ImageNet's colours are.
        mean, std = ([256 * value for value in values] for values in (spec.mean, spec.std))
        spec = spec.but(colour="lightness", mean=mean, std=std)
    elif prefix == TIMECYCLE:
        backbone = {key: v.squeeze(2) if v.ndim == 5 else v for key, v in backbone.items()}
    phi = Phi(spec)
    fill(phi.resnet, backbone, path, prefix)
    # ResNet-34 and -101 have all of these keys, and further blocks.
    expected = phi.resnet.state_dict()
    for key in backbone:
        if re.fullmatch(r"layer[123]\.\d+\.conv1\.weight", key) and key not in expected:
            raise InputError(f"{path} has the key '{prefix}{key}', which ResNet-{depth} lacks.")
    return phi
