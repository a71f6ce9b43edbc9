"""Load a model from timm or the Hugging Face hub by its name. No remote code is run."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from crwalk.encoders.custom import OWN_FUNCTION
from crwalk.encoders.hub_model import HubModel, Preprocessing
from crwalk.encoders.hugging_face import HuggingFace
from crwalk.runtime.errors import InputError
from crwalk.runtime.seeds import seeded

PACKAGES = {"hf": "transformers", "timm": "timm"}
# Left to itself, pip would choose the newest torchvision, and replace torch to suit it.
INSTALLS = {"hf": "transformers", "timm": f"timm torch=={torch.__version__.partition('+')[0]}"}


def build(reference: str) -> HubModel:
    library, _, name = reference.partition(":")
    package = PACKAGES[library]
    try:
        module = import_module(package)
    except Exception as error:  # beside another torch, torchvision fails in many ways
        raise InputError(
            f"{reference} needs {package}, which does not import: {error}. Install it with "
            f"`pip install {INSTALLS[library]}`."
        ) from None
    try:
        with seeded(0):
            return (HuggingFace if library == "hf" else Timm)(module, name).eval()
    except Exception as error:  # neither library has one class for a bad hub, file or name
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{reference} cannot be loaded: {cause} {OWN_FUNCTION}") from None


def cached_commit(reference: str) -> str | None:
    """The commit that the hub gave when this model was last loaded, if it came from the hub."""
    from huggingface_hub.constants import HF_HUB_CACHE

    library, _, name = reference.partition(":")
    name, _, revision = name.partition("@")
    repository = name if library == "hf" else _timm_repository(import_module("timm"), name)
    ref = Path(HF_HUB_CACHE, f"models--{repository.replace('/', '--')}", "refs", revision or "main")
    return ref.read_text().strip() if ref.is_file() else None


def _timm_repository(timm: Any, name: str) -> str:
    if ":" in name:  # as in hf-hub:owner/model
        return name.partition(":")[2]
    return getattr(timm.get_pretrained_cfg(name), "hf_hub_id", None) or ""


class Timm(HubModel):
    """A model whose maps all have one stride is a ViT."""

    def __init__(self, timm: Any, name: str) -> None:
        create = partial(timm.create_model, name, pretrained=True)
        if "@" in name and ":" not in name:  # timm takes a revision only after a repository
            name, _, revision = name.partition("@")
            pinned = {"hf_hub_id": f"{_timm_repository(timm, name)}@{revision}"}
            create = partial(
                timm.create_model, name, pretrained=True, pretrained_cfg_overlay=pinned
            )
        try:
            model = create(num_classes=0, dynamic_img_size=True)
        except TypeError:  # only some ViTs know this argument
            model = create(num_classes=0)
        strides = {stage["reduction"] for stage in getattr(model, "feature_info", ())}
        if len(strides) != 1:
            model = create(features_only=True)
        config = model.pretrained_cfg
        super().__init__(
            model, Preprocessing(config["mean"], config["std"]), config.get("input_size")
        )
        self.patch_size = strides.pop() if len(strides) == 1 else None

    def encode(self, images: Tensor) -> Any:
        if not self.patch_size:
            return self.model(images)
        [tokens] = self.model.forward_intermediates(
            images, indices=1, norm=True, intermediates_only=True
        )
        # A ViT that pools its tokens has its final norm after the pooling.
        norm = getattr(self.model, "fc_norm", None) or nn.Identity()
        return norm(tokens.movedim(1, -1)).movedim(-1, 1)
