"""Videos and archives made for tests."""

import io
import tarfile
from fractions import Fraction

import av
import numpy as np
from PIL import Image

BITS = 8


def numbered(n, size=64):
    """A frame that shows `n` as stripes, one for each bit."""
    stripes = np.repeat([255 * (n >> bit & 1) for bit in range(BITS)], size // BITS)
    return np.broadcast_to(stripes[None, :, None], (size, size, 3)).astype(np.uint8)


def number_of(frame):
    stripes = frame.reshape(len(frame), BITS, -1).mean(axis=(0, 2))
    return sum(1 << bit for bit in range(BITS) if stripes[bit] > 127)


def write_video(path, frames, times=None, codec="libx264", pixels="yuv420p", sound=False, **more):
    frames = list(frames)
    times = [i / 25 for i in range(len(frames))] if times is None else times
    clock = Fraction(1, 25) if path.suffix == ".avi" else Fraction(1, 30_000)
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", more.get("format"), options=more.get("options", {})) as container:
        container.metadata.update(more.get("metadata", {}))
        audio = container.add_stream("aac", rate=8000, layout="mono") if sound else None
        stream = container.add_stream(codec, rate=25)
        stream.height, stream.width, _ = frames[0].shape
        if matrix := more.get("matrix"):
            stream.set_display_matrix([round(v * 2**16) for v in matrix] + [2**30])
        if aspect := more.get("aspect"):
            stream.codec_context.sample_aspect_ratio = aspect
        stream.pix_fmt, stream.time_base, stream.codec_context.time_base = pixels, clock, clock
        if transfer := more.get("transfer"):
            stream.codec_context.color_trc, stream.codec_context.color_primaries = transfer, 9
        if codec == "libx264":
            stream.options = {
                "crf": "10",
                "preset": "veryfast",
                "x264-params": more.get("x264", ""),
            }
        else:
            stream.bit_rate = 10**8
        for time, frame in zip(times, frames, strict=True):
            picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(frame), format="rgb24")
            picture.pts, picture.time_base = round(time / clock), clock
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))
        if audio:
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 4096), np.float32), "fltp", "mono")
            silence.sample_rate = 8000
            container.mux([*audio.encode(silence), *audio.encode(None)])
    return path


def write_frames(folder, frames, name="{:05d}.png"):
    folder.mkdir(parents=True, exist_ok=True)
    for i, frame in enumerate(frames):
        Image.fromarray(frame).save(folder / name.format(i))
    return folder


def texture(height, width, seed=0):
    """Smooth random colours, so that every place looks unlike every other."""
    coarse = np.random.default_rng(seed).integers(256, size=(height // 6, width // 6, 3))
    image = Image.fromarray(coarse.astype(np.uint8))
    return np.array(image.resize((width, height), Image.Resampling.BICUBIC))


def tar(members, mode="w:gz"):
    """The bytes of an archive of {name: content}."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()
