"""The real presets at a tiny size, with every address on a loopback server."""

import io
import zipfile

import torch

from crwalk.runtime.storage import file_hash
from support.checkpoints import backbone, in_layout
from support.videos import tar

BAD_CLIPS = ("-empty______000000_000010.mp4", "_cut_______000000_000010.mp4")
SHORT_RUNS = ("released", "map", "map_unpadded", "map_small_field", "map_blur", "map_noise")
SHRUNK = {
    "shards": {"size": 48, "max_skipped": 0.5},
    "train": {
        "width": 2, "frame_size": 32, "patch_size": 16, "patch_stride": 16, "steps": 2,
        "batch_size": 1,
    },
    "runs": {name: {"steps": 2} for name in SHORT_RUNS} | {"dense": {"steps": 2, "batch_size": 2}},
    "snapshots": 1,
    "evaluate": {"jhmdb": {"size": 64}},
    "adapt": {"updates": 1},
    "compute": {"threads": 1, "workers": 0},
}  # fmt: skip


def kinetics(server, folder):
    """Two archives, with bad clips and with the second clip to be had only as a replacement."""
    (a, first), (b, second), (c, third) = (
        (p.name, p.read_bytes()) for p in sorted(folder.iterdir())
    )
    bad = dict(zip(BAD_CLIPS, (b"", first[: len(first) // 2]), strict=True))
    server.add("part_0.tar.gz", tar({f"./{a}": first, f"./{b}": b""} | bad | {f"x{a}": first}))
    server.add("part_1.tar.gz", tar({f"deep/down/{c}": third}, "w"))
    return {
        "url": server.url("part_{n}.tar.gz"),
        "archives": 2,
        "replacements": server.add("replacements.tgz", tar({f"replacement/{b}": second})),
    }


def benchmarks(server, generated):
    davis, jhmdb = generated / "davis.archive", jhmdb_archives(generated / "jhmdb")
    url = server.add("d.zip", davis.read_bytes())
    return {
        "davis": {"files": [{"url": url, "checksum": f"sha256:{file_hash(davis)}"}]},
        "jhmdb": {"files": [{"url": server.add(*file)} for file in jhmdb.items()]},
    }


def checkpoint(server, layout):
    torch.save(in_layout(layout, backbone(18)), buffer := io.BytesIO())
    return {"url": server.add(f"{layout}.pth", buffer.getvalue()), "checksum": None}


def baselines(server):
    """The authors' alone has an address."""
    names = ("imagenet_18", "imagenet_50", "timm_18", "timm_50", "dinov2", "moco_50", "uvc")
    nowhere = {name: {"url": None} for name in names}
    return nowhere | {"authors": checkpoint(server, "authors")}


def jhmdb_archives(root):
    def members(top):
        return {
            str(p.relative_to(root)): p.read_bytes() for p in (root / top).rglob("*") if p.is_file()
        }

    def zipped(files):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return buffer.getvalue()

    return {
        "Rename_Images.tar.gz": tar(
            members("Rename_Images") | {"Rename_Images/.AppleDouble/a": b""}
        ),
        "joint_positions.zip": zipped(members("joint_positions")),
        "splits.zip": zipped(members("splits") | {"SYNTHETIC": b""}),
    }
