"""Models from timm and Hugging Face, each with its own normalisation. No remote code is run."""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from crwalk.model.custom import patch_size, seeded
from crwalk.model.phi import Spec
from crwalk.runtime.console import log
from crwalk.runtime.errors import InputError

PACKAGES = {"hf": "transformers", "timm": "timm"}
UNUSED = ("pooler", "mask_token", "num_batches_tracked")  # which a checkpoint may lack


def build(reference: str) -> nn.Module:
    library, _, name = reference.partition(":")
    package = PACKAGES[library]
    try:
        module = import_module(package)
    except Exception as error:  # beside another torch, torchvision fails in many ways
        raise InputError(
            f"{reference} needs {package}, which does not import: {error}. Install it with "
            f"`pip install {package}`, or from crwalk's folder with `pip install '.[{library}]'`."
        ) from None
    try:
        with seeded():
            return (HuggingFace if library == "hf" else Timm)(module, name)
    except Exception as error:  # a hub, a file or a name: neither library has one class for them
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{reference} cannot be loaded: {cause}") from None


class Stock(nn.Module):
    """A ViT gives its last tokens, after the final norm. Any other network gives all its maps."""

    mean: Tensor
    std: Tensor

    def hold(self, model: Any, mean: Sequence[float], std: Sequence[float], is_vit: bool) -> None:
        self.model, self.patch_size = model, patch_size(model) if is_vit else None
        for name, values in (("mean", mean), ("std", std)):
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32).view(-1, 1, 1))

    def forward(self, images: Tensor) -> Any:
        return self.encode((images - self.mean) / self.std)

    def encode(self, images: Tensor) -> Any:
        raise NotImplementedError


class Timm(Stock):
    def __init__(self, timm: Any, name: str) -> None:
        super().__init__()
        model = None
        with suppress(TypeError):  # only ViTs know this argument
            model = timm.create_model(name, pretrained=True, num_classes=0, dynamic_img_size=True)
        if not (is_vit := hasattr(model, "num_prefix_tokens")):
            model = timm.create_model(name, pretrained=True, features_only=True)
        assert model is not None
        self.hold(model, model.pretrained_cfg["mean"], model.pretrained_cfg["std"], is_vit)

    def encode(self, images: Tensor) -> Any:
        return self.model.forward_features(images) if self.patch_size else self.model(images)


class HuggingFace(Stock):
    def __init__(self, transformers: Any, name: str) -> None:
        super().__init__()
        place = str(Path(name).expanduser()) if name.startswith("~") else name
        if place.startswith((".", "/")) and not Path(place).is_dir():
            raise FileNotFoundError(f"{place} is not a folder.")
        revision = None
        if "@" in place and not Path(place).is_dir():
            place, _, revision = place.partition("@")
        with _quiet(transformers.logging):
            model, report = transformers.AutoModel.from_pretrained(
                place, revision=revision, trust_remote_code=False, dtype=torch.float32,
                output_loading_info=True,
            )  # fmt: skip
        if missing := [k for k in report["missing_keys"] if not any(u in k for u in UNUSED)]:
            raise ValueError(f"its weights lack the key '{min(missing)}'.")
        model = getattr(model, "vision_model", model)  # of CLIP and its like
        self.takes = set(inspect.signature(model.forward).parameters)
        if "pixel_values" not in self.takes:
            raise ValueError("it takes no pictures.")
        if "noise" in self.takes:  # a masked autoencoder, which would hide and shuffle patches
            model.config.mask_ratio = 0.0
        is_vit = hasattr(model.config, "num_attention_heads") and not hasattr(
            model.config, "depths"
        )
        self.hold(model, *_normalisation(transformers, place, revision), is_vit)

    def encode(self, images: Tensor) -> Any:
        options: dict[str, Any] = {"interpolate_pos_encoding": True}
        if not self.patch_size:
            output = self.model(images, output_hidden_states=True)
            return output.get("reshaped_hidden_states") or output.hidden_states
        patches = images[0, 0].numel() // self.patch_size**2
        options["noise"] = torch.arange(patches, device=images.device)[None].float()
        options = {key: value for key, value in options.items() if key in self.takes}
        return self.model(images, **options).last_hidden_state


@contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    """Its report on loading calls a model untrained for want of a head that we never use."""
    level = logging.get_verbosity()
    logging.set_verbosity_error()
    try:
        yield
    finally:
        logging.set_verbosity(level)


def _normalisation(
    transformers: Any, place: str, revision: str | None
) -> tuple[Sequence[float], Sequence[float]]:
    """From the processor's settings alone, as its class would need torchvision."""
    settings = {}
    with suppress(OSError):
        read = transformers.ImageProcessingMixin.get_image_processor_dict
        settings, _ = read(place, revision=revision)
    if settings.get("do_normalize") is False:
        return (0, 0, 0), (1, 1, 1)
    if settings.get("image_mean") is None:
        log.warning("%s names no mean and deviation for its input; took ImageNet's.", place)
        return Spec().mean, Spec().std
    return settings["image_mean"], settings["image_std"]
