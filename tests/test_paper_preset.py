import io
import zipfile

import pandas as pd
import torch

from crwalk.data.shards import read_index
from crwalk.storage import file_hash
from support.checkpoints import backbone, in_layout
from support.videos import tar
from support.workspaces import Workspace


def test_the_dry_run_plans_everything(tmp_path):
    jobs = Workspace.new(tmp_path / "w").snakemake("--dry-run", "--config", "preset=paper")
    counts = {rule: jobs.count(rule) for rule in ("download_videos", "resample", "train")}
    assert counts == {"download_videos": 242, "resample": 242, "train": 20}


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


def test_the_papers_own_rules_from_download_to_tables(shared, generated, server, tmp_path):
    clips = {
        path.name: path.read_bytes() for path in sorted((shared / "data/kinetics-clips").iterdir())
    }
    (a, first), (b, second), (c, third) = clips.items()
    bad = {"-empty______000000_000010.mp4": b"", "_cut_______000000_000010.mp4": first[:200_000]}
    server.add("part_0.tar.gz", tar({f"./{a}": first, f"./{b}": b""} | bad | {f"x{a}": first}))
    server.add("part_1.tar.gz", tar({f"deep/down/{c}": third}, "w"))
    replacements = server.add("replacements.tgz", tar({f"replacement/{b}": second}))
    davis = generated / "davis.archive"
    torch.save(in_layout("authors", backbone(18)), tmp_path / "authors.pth")

    workspace = Workspace.new(tmp_path / "w")
    (workspace.root / "src/own.py").write_text(
        "import torch\ndef build(): return torch.nn.Conv2d(3, 9, 5, 5)"
    )
    nowhere = {name: {"url": None} for name in ("imagenet_18", "imagenet_50", "moco_50", "uvc")}
    short = ("released", "map", "map_unpadded", "map_small_field", "map_blur", "map_noise")
    workspace.edit(
        sources={
            "videos": {
                "url": server.url("part_{n}.tar.gz"),
                "archives": 2,
                "replacements": replacements,
            },
            "davis": {
                "files": [
                    {
                        "url": server.add("d.zip", davis.read_bytes()),
                        "checksum": f"sha256:{file_hash(davis)}",
                    }
                ]
            },
            "jhmdb": {
                "files": [
                    {"url": server.add(*file)}
                    for file in jhmdb_archives(generated / "jhmdb").items()
                ]
            },
        },
        baselines=nowhere
        | {
            "authors": {
                "url": server.add("a.pth", (tmp_path / "authors.pth").read_bytes()),
                "checksum": None,
            }
        }
        | {"own": {"weights": "own:build", "label": "Mine"}},
        shards={"size": 48, "max_skipped": 0.5},
        train={
            "width": 2,
            "frame_size": 32,
            "patch_size": 16,
            "patch_stride": 16,
            "steps": 2,
            "batch_size": 1,
        },
        runs={name: {"steps": 2} for name in short} | {"dense": {"steps": 2, "batch_size": 2}},
        snapshots=1,
        evaluate={"jhmdb": {"size": 64}},
        adapt={"updates": 1},
        compute={"threads": 1, "workers": 0},
    )
    output = workspace.run("snakemake", "--cores", "2", "--config", "preset=paper")

    assert "vip: get VIP_Fine" in output
    assert not list(workspace.root.glob("scratch/paper/downloads/*"))
    [part] = workspace.root.glob("data/paper/videos/part_0-*")
    assert sorted(path.name for path in part.glob("*.shard")) == [
        f"{r}fps.shard" for r in (2, 30, 4, 8)
    ]
    index = read_index(part / "8fps.shard")
    assert (index["skipped"].keys(), b in index["names"]) == (bad.keys(), True)

    tables = workspace.root / "results/paper/report/tables"
    for name in ("ablations", "frame_rate", "feature_map"):
        scores = pd.read_csv(tables / f"{name}.csv")
        assert scores["J&F"].between(1, 100).all()
        assert {"Mine", "crwalk's builtin"} <= set(scores.iloc[:, 0])
    assert "dense (not the paper's)" in (tables / "ablations.md").read_text()
    pose = pd.read_csv(tables / "parts_and_pose.csv", index_col=0)
    assert pose.loc["Ours", "mIoU"] == pose.loc["VINCE", "PCK@0.1"] == "not run"
    metrics = workspace.metrics("paper")
    assert all(metrics[row].keys() == {"davis", "jhmdb"} for row in ("main", "authors", "own"))
    assert len(metrics) == 20 + 2 + 3 + 3  # runs, floors, baselines, and the variants of main
