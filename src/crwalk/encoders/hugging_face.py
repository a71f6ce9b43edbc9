"""Models of the transformers library, with their own preprocessing and final norm."""

import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from crwalk.encoders.custom import patch_size
from crwalk.encoders.hub_model import HubModel, Preprocessing
from crwalk.encoders.node_encoder import EncoderConfig
from crwalk.runtime.console import log

UNUSED = ("pooler", "mask_token", "num_batches_tracked")  # which a checkpoint may lack
PROCESSOR = "preprocessor_config.json"
PROBE_COLOURS = ((0, 0, 0), (255, 0, 0), (0, 255, 0), (0, 0, 255), (40, 130, 220))


class HuggingFace(HubModel):
    def __init__(self, transformers: Any, name: str) -> None:
        place = str(Path(name).expanduser()) if name.startswith("~") else name
        if place.startswith((".", "/")) and not Path(place).is_dir():
            raise FileNotFoundError(f"{place} is not a folder.")
        options: dict[str, Any] = {"trust_remote_code": False}
        if "@" in place and not Path(place).is_dir():
            place, _, options["revision"] = place.partition("@")
        with _quiet(transformers.logging):
            whole, report = transformers.AutoModel.from_pretrained(
                place, dtype=torch.float32, output_loading_info=True, **options
            )
            if missing := [k for k in report["missing_keys"] if not any(u in k for u in UNUSED)]:
                raise ValueError(f"its weights lack the key '{min(missing)}'.")
            model = getattr(whole, "vision_model", whole)  # of CLIP and its like
            self.takes = set(inspect.signature(model.forward).parameters)
            if "pixel_values" not in self.takes:
                raise ValueError("it takes no images.")
            if "noise" in self.takes:  # a masked autoencoder, which would hide and shuffle patches
                model.config.mask_ratio = 0.0
            size = getattr(model.config, "image_size", None)
            super().__init__(model, _preprocessing(transformers, model, place, options), size)
            self.final_norm: nn.Module = nn.Identity()
            if hasattr(model.config, "num_attention_heads") and not hasattr(model.config, "depths"):
                self.patch_size = patch_size(model)
            if self.patch_size and not self._find_final_norm(whole, report["missing_keys"]):
                self._load_final_norm(transformers, place, options, report["unexpected_keys"])

    def encode(self, images: Tensor) -> Any:
        if not self.patch_size:
            any_size = dict.fromkeys({"interpolate_pos_encoding"} & self.takes, True)
            output = self.model(images, output_hidden_states=True, **any_size)
            return output.get("reshaped_hidden_states") or output.hidden_states
        side, device = self.patch_size, images.device
        batch, (h, w) = len(images), (length // side for length in images.shape[2:])
        mask = torch.ones(batch, h * w, dtype=torch.long, device=device)
        options = {
            "interpolate_pos_encoding": True,
            "noise": torch.arange(h * w, device=device).float().expand(batch, -1),
        }
        if "spatial_shapes" in self.takes:  # NaFlex takes flat patches [B,h*w,P*P*3] and their grid
            images = images.unfold(2, side, side).unfold(3, side, side).movedim(1, -1)
            images = images.flatten(3).flatten(1, 2)
            shapes = torch.tensor([(h, w)] * batch, device=device)
            options |= {
                "spatial_shapes": shapes,
                "pixel_attention_mask": mask,
                "attention_mask": mask,
            }
        options = {key: value for key, value in options.items() if key in self.takes}
        return self.final_norm(self.model(images, **options).last_hidden_state)

    @torch.no_grad()
    def _find_final_norm(self, whole: nn.Module, missing: Sequence[str]) -> bool:
        """Watch the norms during one call. CLIP and BEiT apply the last only to a pooled token."""
        assert self.patch_size
        calls: list[tuple[nn.Module, Tensor]] = []
        hooks = [
            module.register_forward_hook(lambda norm, _, output: calls.append((norm, output)))
            for name, module in whole.named_modules()
            if type(module).__name__.endswith("Norm") and f"{name}.weight" not in missing
        ]
        try:
            tokens = self.encode(torch.zeros(1, 3, *self.own_size or [16 * self.patch_size] * 2))
        finally:
            for hook in hooks:
                hook.remove()
        if tokens.ndim != 3:  # a network of several stages, with attention in some of them
            self.patch_size = None
            return True
        if any(torch.equal(output, tokens) for _, output in calls):
            return True
        for norm, output in calls:
            if output.numel() == tokens.shape[-1]:
                self.final_norm = norm
                return True
        return False

    def _load_final_norm(
        self, transformers: Any, place: str, options: Mapping[str, Any], unused: Sequence[str]
    ) -> None:
        """The base model leaves out a final norm that lies in a pooler or beside a head."""
        if not (keys := [key for key in unused if re.search(r"norm\w*\.weight$", key)]):
            return
        saved_as = getattr(transformers, self.model.config.architectures[0])
        whole = saved_as.from_pretrained(place, dtype=torch.float32, **options)
        if len(keys) > 1:  # the others are those of a decoder or a head
            keys = [key for key in keys if re.fullmatch(r"\w*norm\.weight", key)]
        # The report leaves the base model's prefix off its keys.
        modules, prefix = dict(whole.named_modules()), f"{whole.base_model_prefix}."
        names = (key.removesuffix(".weight") for key in keys)
        norms = [modules.get(name, modules.get(prefix + name)) for name in names]
        if len(norms) != 1 or not isinstance(norms[0], nn.LayerNorm | nn.RMSNorm):
            raise ValueError("it is not clear which of its norms is the final one.")
        self.final_norm = norms[0]


@contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    """Its report on loading calls a model untrained if it lacks a head, which crwalk never uses."""
    level = logging.get_verbosity()
    logging.set_verbosity_error()
    try:
        yield
    finally:
        logging.set_verbosity(level)


def _preprocessing(
    transformers: Any, model: Any, place: str, options: Mapping[str, Any]
) -> Preprocessing:
    try:
        settings, _ = transformers.ImageProcessingMixin.get_image_processor_dict(place, **options)
    except OSError:
        if not _has_no_processor(place, options.get("revision")):
            raise OSError(
                f"its {PROCESSOR} could not be reached or read, so its preprocessing is unknown. "
                "Load the model once with a network connection, or give its folder."
            ) from None
        settings = {}
    declared = Preprocessing(settings.get("image_mean"), settings.get("image_std"))
    if settings.get("do_normalize") is False:
        declared = Preprocessing((0, 0, 0), (1, 1, 1))
    # An old checkpoint does not name its processor, which is then named like its configuration.
    named = settings.get("image_processor_type") or settings.get("feature_extractor_type")
    family = re.sub(
        r"ImageProcessor.*|FeatureExtractor|(Vision)?Config",
        "",
        named or type(model.config).__name__,
    )
    if settings and (measured := _measure(transformers, f"{family}ImageProcessor", settings)):
        # Where they agree, the declared values are the exact ones.
        is_same = declared.mean is not None and all(
            np.allclose(a, b, atol=1e-5) for a, b in zip(declared, measured, strict=True)
        )
        return declared if is_same else measured
    if declared.mean is None:
        log.warning("%s names no mean and deviation for its input; took ImageNet's.", place)
        return Preprocessing(EncoderConfig().mean, EncoderConfig().std)
    log.warning("%s: its image processor cannot be run; took only its mean and deviation.", place)
    return declared


def _has_no_processor(place: str, revision: str | None) -> bool:
    """transformers has one error for a file that does not exist and one that cannot be reached."""
    from huggingface_hub import _CACHED_NO_EXIST, hf_hub_download, try_to_load_from_cache

    if Path(place).is_dir():
        return not Path(place, PROCESSOR).exists()
    if try_to_load_from_cache(place, PROCESSOR, revision=revision) is _CACHED_NO_EXIST:
        return True
    try:
        hf_hub_download(place, PROCESSOR, revision=revision)
    except OSError as error:
        # A mirror's 404 may lack the hub's headers, and then comes as the cause of another error.
        answers = (getattr(each, "response", None) for each in (error, error.__cause__))
        return any(getattr(answer, "status_code", None) == 404 for answer in answers)
    return False


def _measure(transformers: Any, kind: str, settings: Mapping[str, Any]) -> Preprocessing | None:
    """What the model's own processor does to colours, found by giving it plain images."""
    images = [np.full((64, 64, 3), colour, np.uint8) for colour in PROBE_COLOURS]
    for name in (f"{kind}Pil", kind):  # the first needs no torchvision
        try:
            processor = getattr(transformers, name).from_dict(dict(settings))
            pixels = np.stack([processor(image)["pixel_values"][0] for image in images])
        except Exception:  # the library has no one error for a processor that is not available
            continue
        # Flat patches begin with a pixel's three channels. An image's middle is never padding.
        middle = pixels[..., pixels.shape[-2] // 2, pixels.shape[-1] // 2]
        colours = pixels[:, 0, :3] if pixels.ndim == 3 else middle.reshape(len(images), -1)
        black, gains = colours[0], colours[1:4] - colours[0]  # gains: [input, output channel]
        channels = np.abs(gains).argmax(axis=0)
        std = 1 / gains[channels, np.arange(len(channels))]
        expected = black + np.array(PROBE_COLOURS)[:, channels] / 255 / std
        if not np.allclose(expected, colours, atol=1e-3 / np.abs(std).min()):
            raise ValueError(
                "its image processor mixes colours in a way that crwalk cannot follow."
            )
        return Preprocessing((-black * std).tolist(), std.tolist(), channels.tolist())
    return None
