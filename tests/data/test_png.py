import av
import numpy as np
import pytest
from PIL import Image

from crwalk.data.media.masks import PALETTE, read_ids, write_mask
from crwalk.runtime.errors import InputError

IDS = np.random.default_rng(0).integers(4, size=(30, 41), dtype=np.uint8)


@pytest.mark.parametrize("shape", [(1, 1), (7, 1), (30, 41), (480, 854)])
def test_a_mask_is_read_as_it_was_written(tmp_path, shape):
    ids = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    write_mask(tmp_path / "mask.png", ids)
    assert np.array_equal(read_ids(tmp_path / "mask.png"), ids)


def saved(path, **options):
    image = Image.fromarray(IDS)
    image.putpalette(PALETTE.tobytes())
    image.save(path, **options)


def packed(path):
    saved(path, bits=2)
    return IDS


def rotated(path):
    exif = Image.Exif()
    exif[0x0112] = 3
    saved(path, exif=exif)
    return IDS[::-1, ::-1]


def filtered(path):
    write_mask(path, IDS)
    plain, codec = path.read_bytes(), av.CodecContext.create("png", "w")
    codec.height, codec.width, codec.pix_fmt = *IDS.shape, "pal8"
    codec.options = {"pred": "up"}
    frame = av.VideoFrame.from_ndarray((IDS, np.zeros((256, 4), np.uint8)), format="pal8")
    other = bytes(codec.encode(frame)[0])
    path.write_bytes(plain[: plain.index(b"IDAT") - 4] + other[other.index(b"IDAT") - 4 :])
    return IDS


@pytest.mark.parametrize("write", [packed, rotated, filtered])
def test_other_palette_files_give_their_ids(tmp_path, write):
    expected = write(tmp_path / "mask.png")
    assert np.array_equal(read_ids(tmp_path / "mask.png"), expected)


@pytest.mark.parametrize("kept", [0, 10, 20, 500, -60])
def test_a_cut_file_is_an_error(tmp_path, kept):
    write_mask(path := tmp_path / "mask.png", IDS)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="cannot be read"):
        read_ids(path)
