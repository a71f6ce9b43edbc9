import numpy as np
import pytest
from PIL import Image, ImageFilter

from crwalk.data.media.masks import PALETTE
from crwalk.runtime.errors import InputError
from crwalk.tracking.annotations.mask_import import import_mask
from crwalk.tracking.annotations.points import read_points
from support.videos import texture

Y, X = np.mgrid[:120, :160]
ONE = (np.hypot(X - 50, Y - 60) < 30).astype(np.uint8)
TWO = np.where(np.hypot(X - 95, Y - 55) < 25, 2, ONE).astype(np.uint8)
BLACK, WHITE, RED, BLUE = (0, 0, 0), (255, 255, 255), (230, 20, 20), (20, 60, 240)


def painted(ids, *colours, dtype=np.uint8):
    return Image.fromarray(np.array(colours, dtype)[ids])


def indexed(ids, palette):
    image = Image.fromarray(ids)
    image.putpalette(np.array(palette, np.uint8).tobytes())
    return image


def read(tmp_path, image, name="mask.png", **options):
    image.save(tmp_path / name, **options)
    return import_mask(tmp_path / name, 160, 120)


@pytest.mark.parametrize(
    ("image", "ids"),
    [
        (indexed(np.uint8([0, 3, 7])[TWO], PALETTE), [0, 3, 7]),
        (indexed(2 - TWO, [RED, BLUE, BLACK]), [0, 1, 2]),
        (painted(TWO, 0, 3, 7), [0, 3, 7]),
        (painted(TWO, 0, 255, 255), [0, 255, 255]),
        (painted(TWO, 0, 1, 255), [0, 1, 0]),
        (Image.fromarray(TWO > 0), [0, 255, 255]),
        (painted(TWO, 0, 2, 1000, dtype=np.uint16), [0, 2, 1000]),
        (painted(TWO, 0, 65535, 65535, dtype=np.uint16), [0, 255, 255]),
        (painted(TWO, *PALETTE[[0, 4, 1]]), [0, 4, 1]),
        (painted(TWO, BLACK, BLUE, RED), [0, 1, 2]),
        (painted(TWO, WHITE, BLUE, RED), [0, 1, 2]),
        (painted(TWO, (*BLACK, 255), (*BLUE, 255), (*RED, 255)), [0, 1, 2]),
        (painted(TWO, (*RED, 0), (*BLACK, 255), (*RED, 255)), [0, 1, 2]),
        (painted(TWO, (*WHITE, 0), (*BLUE, 100), (*RED, 100)), [0, 1, 2]),
    ],
)
def test_clean_masks_in_any_mode(tmp_path, image, ids):
    np.testing.assert_array_equal(read(tmp_path, image), np.array(ids)[TWO])


def smoothed(image):
    return image.filter(ImageFilter.GaussianBlur(1.5))


@pytest.mark.parametrize(
    ("image", "name", "expected"),
    [
        (painted(ONE, 0, 255), "mask.jpg", 255 * ONE),
        (painted(TWO, BLACK, BLUE, RED), "mask.jpg", TWO),
        (painted(TWO, WHITE, BLUE, RED), "mask.jpg", TWO),
        (painted(TWO, *PALETTE[:3]), "mask.jpg", TWO),
        (painted(TWO, BLACK, BLUE, RED), "mask.webp", TWO),
        (smoothed(painted(ONE, 0, 255)), "mask.png", 255 * ONE),
        (smoothed(painted(ONE, 0, 255)).convert("P"), "mask.png", 255 * ONE),
        (smoothed(painted(TWO, 0, 100, 200)), "mask.png", 100 * TWO),
        (smoothed(painted(TWO, BLACK, BLUE, RED)), "mask.png", TWO),
        (smoothed(painted(TWO, (*BLACK, 0), (*BLUE, 255), (*RED, 255))), "mask.png", TWO),
        (
            painted(ONE, 0, 255).resize((320, 240), 0).rotate(3).reduce(2).rotate(-3),
            "mask.png",
            255 * ONE,
        ),
    ],
)
def test_soft_masks_keep_their_number_of_objects(tmp_path, caplog, image, name, expected):
    ids = read(tmp_path, image, name)
    assert set(ids.flat) == set(expected.flat)
    assert (ids == expected).mean() > 0.98
    assert "soft edges or noise" in caplog.text


def test_a_jpeg_saved_again_as_png(tmp_path):
    painted(ONE, 0, 255).save(tmp_path / "first.jpg", quality=40)
    with Image.open(tmp_path / "first.jpg") as image:
        assert (read(tmp_path, image) == 255 * ONE).mean() > 0.995


def test_specks_and_lines_are_objects_not_blends(tmp_path):
    ids = TWO.copy()
    ids[5, 5], ids[100, 20:90], ids[60, 50] = 9, 4, 5
    np.testing.assert_array_equal(read(tmp_path, Image.fromarray(ids)), ids)


def test_real_odd_masks(shared):
    for name, ids in (("tennis-void-255.png", {0, 1, 2}), ("dog-grey-0-255.png", {0, 255})):
        assert set(import_mask(shared / "data/odd-masks" / name, 854, 480).flat) == ids


@pytest.mark.parametrize(
    ("image", "name", "cause"),
    [
        (painted(ONE, 0, 0), "mask.png", "is empty"),
        (painted(ONE, (*RED, 0), (*BLUE, 0)), "mask.png", "is empty"),
        (Image.fromarray(ONE.T), "mask.png", "is 120x160, but the video is 160x120"),
        (Image.fromarray(texture(120, 160)), "mask.png", "photograph"),
        (Image.fromarray(TWO), "mask.jpg", "plain PNG"),
    ],
)
def test_unusable_masks_are_explained(tmp_path, image, name, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read(tmp_path, image, name)


CLEAN = "id,x,y\nnose,10.5,20\nécu,30,40.25\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace("id,x,y", " ID , X , Y ").encode(),
        CLEAN.replace("\n", "\n\n,,\n").encode(),
        f"{CLEAN}Total,40.5,60.25\n".encode(),
        f"{CLEAN},40.5,60.25\nMean:,20.25,30.1\n".encode(),
        f"Points, as clicked\n\n{CLEAN}".encode(),
        'y,note,x,id\n20,a,"10,5",nose\n40.25,,3e1,écu'.encode(),
    ],
)
def test_point_lists_as_people_save_them(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content)
    found = read_points(tmp_path / "p.csv", 100, 50)
    assert list(found.items()) == [(("nose", 0), (10.5, 20)), (("écu", 0), (30, 40.25))]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x,y\n1,2\n100,2\n", r"line 3: \(100, 2\) is outside the 100x50 frame"),
        (b"x,y\n1,-1\n", "outside"),
        (b"x,y\n1,nan\n", "line 2: 'nan' is not a number"),
        (b"x,y\n1\n", "line 2: '' is not a number"),
        (b"x,y\n1,5,2,5\n", "decimal comma"),
        (b"x,y,\n1,5,2\n", "decimal comma"),
        (b"id,x,y\na,1,2\na,3,4\n", "used twice"),
        (b"frame,x,y\n-1,1,2\n", "count frames from 0"),
        (b"t,x,y\n0.04,1,2\n", "count frames from 0, got 0.04"),
        (b"Time (s),x,y\n2,1,2\n", "looks like a time"),
        (b"x,y\n0.25,0.5\n1,0\n", "look normalised"),
        (b"1,2\n3,4\n", "no header"),
        (b"x,y\n", "no points"),
        (CLEAN.encode("cp1252"), "line 3: not utf-8 text. Save it as UTF-8"),
    ],
)
def test_unusable_point_lists_are_explained(tmp_path, content, cause):
    (tmp_path / "p.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_points(tmp_path / "p.csv", 100, 50)
