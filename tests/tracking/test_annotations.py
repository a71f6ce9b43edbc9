"""Masks and points in the files of other tools, and the COCO file that `track` writes."""

import base64
import io
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from pycocotools import mask as coco_masks
from pycocotools.coco import COCO

import crwalk
from crwalk.data.media.masks import read_ids
from crwalk.tracking.annotations import document, rle
from crwalk.tracking.annotations.masks import MaskSource
from crwalk.tracking.annotations.points import read_points
from support.videos import texture, write_frames

WIDTH, HEIGHT = 64, 48
IDS = np.zeros((HEIGHT, WIDTH), np.uint8)
IDS[4:20, 8:30], IDS[25:40, 35:60] = 1, 2
FIRST, SECOND = [8, 4, 30, 4, 30, 20, 8, 20], [35, 25, 60, 25, 60, 40, 35, 40]
NOSE_AND_TAIL = {("nose", 0): (40, 28), ("nose", 2): (56, 28), ("tail", 2): (10, 38)}
TWO_TRACKS = {("0", 0): (40, 28), ("1", 0): (10, 38), ("0", 1): (48, 28)}


@pytest.fixture(autouse=True)
def frames(tmp_path, monkeypatch):
    """Their names count from 10, so that a frame's name and its number differ."""
    monkeypatch.chdir(tmp_path)
    scene = texture(HEIGHT, 2 * WIDTH)
    return write_frames(Path("frames"), [scene[:, t : t + WIDTH] for t in range(4)], "f1{}.png")


def saved(content):
    """With no suffix, because formats are told by their content."""
    Path("labels").write_text(content if isinstance(content, str) else json.dumps(content))
    return Path("labels")


def points_in(content, **options):
    return read_points(saved(content), WIDTH, HEIGHT, video=Path("frames"), **options)


def masks_in(path, frame=None):
    return dict(MaskSource(path, frame, Path("frames")).read(WIDTH, HEIGHT))


def labelme(*shapes, image="..\\frames\\f11.png"):
    keys = ("label", "shape_type", "points", "group_id", "mask")
    return {"shapes": [dict(zip(keys, s, strict=False)) for s in shapes], "imagePath": image}


def coco(*annotations, size=(WIDTH, HEIGHT)):
    image = {"id": 7, "file_name": "f11.png", "width": size[0], "height": size[1]}
    return {
        "images": [image],
        "categories": [{"id": 1, "name": "mouse", "keypoints": ["nose", "tail"]}],
        "annotations": [{"image_id": 7, "category_id": 1} | each for each in annotations],
    }


def their_rle(mask):
    encoded = coco_masks.encode(np.asfortranarray(mask, np.uint8))
    return encoded | {"counts": encoded["counts"].decode()}


def brush():
    Image.new("L", (25, 15), 1).save(buffer := io.BytesIO(), "PNG")
    return base64.b64encode(buffer.getvalue()).decode()


TRACKMATE = (
    "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,FRAME\n{}a,5,0,48,28,1\nb,6,1,10,38,0\nc,7,0,40,28,0"
)
UNITS = "Label,Spot ID,Track ID,X,Y,Frame\n" * 2 + ",,,({0}),({0}),\n"
POINT_FILES = {
    "deeplabcut": (
        "scorer,,,a,a,a,a\nbodyparts,,,nose,nose,tail,tail\ncoords,,,x,y,x,y\n"
        "labeled-data,v,f10.png,40,28,,\nlabeled-data,v,f12.png,56,28,10,38",
        NOSE_AND_TAIL,
    ),
    "older deeplabcut, by number": (
        "scorer,a,a,a,a\nbodyparts,nose,nose,tail,tail\ncoords,x,y,x,y\n"
        "labeled-data\\v\\img000.png,40,28,,\nlabeled-data\\v\\img002.png,56,28,10,38",
        NOSE_AND_TAIL,
    ),
    "deeplabcut's predictions": (
        "scorer,a,a,a,a,a,a\nindividuals,m,m,m,single,single,single\nbodyparts,n,n,n,c,c,c\n"
        "coords,x,y,likelihood,x,y,likelihood\n3,5,6,0.9,7,8,0.9",
        {("m.n", 3): (5, 6), ("c", 3): (7, 8)},
    ),
    "sleap": (
        "track,frame_idx,instance.score,nose.x,nose.y,tail.x,tail.y\n,0,nan,40,28,,\n,2,,56,28,10,38",
        NOSE_AND_TAIL,
    ),
    "sleap, a row for each point": (
        "video_path,frame_idx,track,node,x,y\nv,0,A,Nose,4,5\nv,0,B,Nose,6,7\nv,1,A,Nose,nan,nan",
        {("A.Nose", 0): (4, 5), ("B.Nose", 0): (6, 7)},
    ),
    "trackpy": (
        "frame,y,x,frame,particle\n0,28,40,0,0.0\n0,38,10,0,1.0\n1,28,48,1,0.0",
        TWO_TRACKS,
    ),
    "trackmate": (TRACKMATE.format(UNITS.format("pixel")), TWO_TRACKS),
    "older trackmate": (TRACKMATE.format("d,9,None,1,2,3\n"), TWO_TRACKS | {("ID9", 3): (1, 2)}),
    "trackmate's tracks": (
        '<Tracks spaceUnits="pixel"><particle>'
        '<detection t="1" x="4" y="5" z="0"/></particle></Tracks>',
        {("0", 1): (4, 5)},
    ),
    "trackmate's session": (
        '<TrackMate><Model spatialunits="pixel"><Spot ID="3" FRAME="1" POSITION_X="4" '
        'POSITION_Y="5" POSITION_Z="0"/>'
        '<Track TRACK_ID="8"><Edge SPOT_SOURCE_ID="3" SPOT_TARGET_ID="4"/></Track>'
        "</Model></TrackMate>",
        {("8", 1): (4, 5)},
    ),
    "napari": ("index,axis-0,axis-1,axis-2\n0.0,2.0,28.0,40.0", {("0", 2): (40, 28)}),
    "napari, one image": ("index;axis-1;axis-0\n0,0;40,0;28,0", {("0", 0): (40, 28)}),
    "labelme, with one label twice": (
        labelme(
            ("c", "point", [[4, 5]]), ("c", "point", [[6, 7]]), ("d", "line", [[1, 1], [2, 2]])
        ),
        {("c.1", 1): (4, 5), ("c.2", 1): (6, 7)},
    ),
    "coco": (coco({"keypoints": [4, 5, 2, 0, 0, 0]}), {("mouse1.nose", 1): (4, 5)}),
    "cvat": (
        '<annotations><track id="0" label="n"><points frame="1" keyframe="1" points="4,5"/>'
        '<points frame="2" keyframe="0" points="4,5"/><points frame="3" outside="1" points="4,5"/>'
        '</track><track id="1" label="m"><skeleton frame="0"><points label="a" points="6,7"/>'
        "</skeleton></track></annotations>",
        {("n", 1): (4, 5), ("m.a", 0): (6, 7)},
    ),
    "the image's size in each row": (f"x,y,width,height\n4,5,{WIDTH},{HEIGHT}", {("0", 0): (4, 5)}),
}


@pytest.mark.parametrize("tool", POINT_FILES)
def test_points_from_each_tool(tool):
    content, expected = POINT_FILES[tool]
    assert points_in(content) == expected


MASK_FILES = {
    "labelme": labelme(
        ("a", "rectangle", [[29, 10], [8, 4]]),
        ("a", "polygon", [[7.5, 9], [29.5, 9], [29.5, 19.5], [7.5, 19.5]]),
        ("a", "mask", [[35, 25], [59, 39]], 2, brush()),
    ),
    "coco polygons": coco({"segmentation": [FIRST]}, {"segmentation": [SECOND]}),
    "coco run lengths": coco(
        {"segmentation": their_rle(IDS == 1)},
        {"segmentation": {"size": [48, 64], "counts": [35 * 48 + 25, *[15, 33] * 24, 15, 200]}},
    ),
    "cvat images": '<annotations><image name="f11.png" width="64" height="48">'
    '<polygon label="a" points="8,4;30,4;30,20;8,20"/>'
    '<mask label="a" rle="0, 375" left="35" top="25" width="25" height="15"/>'
    "</image></annotations>",
    "cvat video": '<annotations><track id="4" label="a"><box frame="1" xtl="8" ytl="4" xbr="30" '
    'ybr="20"/><box frame="2" outside="1" xtl="0" ytl="0" xbr="9" ybr="9"/></track><track id="5" '
    'label="a"><box frame="1" xtl="40" ytl="20" xbr="55" ybr="45" rotation="90"/>'
    "</track></annotations>",
    "napari": "index,shape-type,vertex-index,axis-0,axis-1,axis-2\n"
    + "".join(
        f"{i},polygon,0,1,{y - 0.5},{x - 0.5}\n"
        for i, outline in enumerate((FIRST, SECOND))
        for x, y in np.reshape(outline, (-1, 2))
    ),
}


@pytest.mark.parametrize("tool", MASK_FILES)
def test_masks_from_each_tool(tool):
    np.testing.assert_equal(masks_in(saved(MASK_FILES[tool])), {1: IDS})


def test_a_circle_and_the_frame_of_a_file_that_names_none():
    content = labelme(("a", "circle", [[30, 20], [40, 20]]), image="shot.png")
    y, x = np.mgrid[:HEIGHT, :WIDTH]
    distance = np.hypot(x - 30, y - 20)
    for frame in (None, 2):
        found = masks_in(saved(content), frame)[frame or 0]
        np.testing.assert_equal(found[distance != 10], distance[distance != 10] < 10)


def test_labelme_files_among_the_frames(frames, weights):
    for name, label in (("f10", "a"), ("f12", "b"), ("f13", "a")):
        content = labelme((label, "rectangle", [[8, 4], [29, 19]]), image=f"{name}.png")
        (frames / f"{name}.json").write_text(json.dumps(content))
    crwalk.track(frames, weights, "out", mask=frames)
    assert [read_ids(Path(f"out/masks/0000{t}.png"))[10, 20] for t in (0, 2, 3)] == [1, 2, 1]


@pytest.mark.parametrize(
    ("dtype", "photometric"), [("u1", "minisblack"), ("i8", "minisblack"), ("i4", "rgb")]
)
def test_each_painted_page_of_a_stack_is_its_frames_mask(dtype, photometric):
    stack = np.stack([0 * IDS, IDS == 1, 0 * IDS, IDS * (IDS == 2)]).astype(dtype)
    planes = {"planarconfig": "separate"} if photometric == "rgb" else {}
    tifffile.imwrite("stack.tif", stack, photometric=photometric, **planes)
    np.testing.assert_equal(masks_in(Path("stack.tif")), {1: stack[1], 3: stack[3]})
    with pytest.raises(crwalk.InputError, match="pages give the frames"):
        masks_in(Path("stack.tif"), 2)


@pytest.mark.parametrize(
    "options", [{"format": "TIFF", "compression": "tiff_lzw"}, {"format": "PNG"}]
)
def test_a_stack_that_pillow_wrote(options):
    first, *rest = (Image.fromarray(page) for page in (0 * IDS, IDS))
    first.save("stack", save_all=True, append_images=rest, **options)
    np.testing.assert_equal(masks_in(Path("stack")), {1: IDS})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TRACKMATE.format(UNITS.format("micron")), "in 'micron'"),
        ("x,y,w,h\n1,2,3,4", "holds boxes"),
        ("id,x_min,y_min,x_max,y_max\na,1,2,3,4", "holds boxes"),
        ("index,axis-0,axis-1,axis-2,axis-3\n0,1,1,5,5", "could be the frame"),
        ("video_path,frame_idx,node,x,y\na,0,n,4,5\nb,0,n,4,5", "several videos"),
        ('<!DOCTYPE a [<!ENTITY e "text">]><annotations>&e;</annotations>', "DOCTYPE"),
        ("<annotations>" + "<a>" * 50 + "</a>" * 50 + "</annotations>", "nested more deeply"),
        ('{"shapes": ' + "[" * 50 + "]" * 50 + "}", "nested more deeply"),
        ('{"shapes": ' + "[" * 100_000, "nested more deeply"),
        ("<annotations><image>", "not valid XML"),
        ('{"shapes": [', "not valid JSON"),
        ({"shapes": [{"label": "a"}]}, "malformed: it lacks 'points'"),
        ({"shapes": 3}, "malformed"),
        (labelme(("a", "point", [[float("nan"), 1]])), "impossible coordinate"),
        (labelme(("a", "point", [[4, 99]])), "outside"),
        (coco({"keypoints": [4, 5, 2]}, size=(640, 480)), "is for 640x480"),
        (MASK_FILES["coco polygons"], "no points. Give its shapes as --mask"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_unusable_file_is_named_with_the_cause(content, cause):
    with pytest.raises(crwalk.InputError, match=f"labels.*{cause}"):
        points_in(content)


@pytest.mark.parametrize("counts", [[10**15], [-1, 3073], "~~", "o" * 50, []])
def test_damaged_run_lengths_are_refused(counts):
    with pytest.raises(crwalk.InputError, match="labels is malformed"):
        masks_in(saved(coco({"segmentation": {"size": [48, 64], "counts": counts}})))


def test_a_file_over_the_limit_is_not_read(monkeypatch):
    monkeypatch.setattr(document, "MAX_BYTES", 5)
    with pytest.raises(crwalk.InputError, match="larger than the limit"):
        points_in("x,y\n4,5")


def test_names_stay_text_in_the_output(frames, weights):
    content = labelme(("=1+1", "point", [[4, 5]]), ("a\ud800,b", "point", [[6, 7]]))
    crwalk.track(frames, weights, "out", points=saved(content))
    written = Path("out/points.csv").read_text()
    assert "\n1,'=1+1,4.0,5.0\n" in written
    assert '\n1,"a\\ud800,b",6.0,7.0\n' in written


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=70)))
def test_run_lengths_equal_those_of_pycocotools(mask):
    theirs = their_rle(mask)["counts"]
    assert rle.encode(mask) == theirs
    np.testing.assert_equal(rle.decode(theirs, *mask.shape), mask)


@pytest.mark.filterwarnings("ignore:__array__ implementation")
def test_the_coco_output_holds_the_tracked_masks(frames, weights, crwalk_command):
    command = ["track", frames, "--mask", saved(MASK_FILES["cvat images"]), "--weights", weights]
    crwalk_command(*command, "--out", "out", "--coco")
    tracked = dict(enumerate(map(read_ids, sorted(Path("out/masks").iterdir()))))
    theirs = COCO("out/coco.json")
    assert [image["file_name"] for image in theirs.imgs.values()] == [f"f1{t}.png" for t in tracked]
    assert [category["name"] for category in theirs.cats.values()] == ["a"]
    assert len(theirs.anns) == 2 * len(tracked)
    for annotation in theirs.anns.values():
        expected = tracked[annotation["image_id"] - 1] == annotation["attributes"]["track_id"]
        np.testing.assert_equal(theirs.annToMask(annotation), expected)
        assert annotation["bbox"] == coco_masks.toBbox(annotation["segmentation"]).tolist()
        assert annotation["area"] == expected.sum()
    np.testing.assert_equal(masks_in(Path("out/coco.json")), tracked)
    crwalk_command(*command, "--out", "out", "--overwrite")
    assert sorted(path.name for path in Path("out").iterdir()) == ["masks", "overlay.mp4"]
