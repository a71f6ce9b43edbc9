"""No password, token or absolute path reaches a file of the workspace."""

import json
import shutil

import pytest

import crwalk
from crwalk.encoders.node_encoder import EncoderConfig
from crwalk.encoders.weights import save_weights
from crwalk.pipeline.plan import load_plan
from crwalk.runtime.privacy import PRIVATE, public_address, remember_private, scrub
from crwalk.settings.training import Network
from support.workspaces import Workspace

OBJECTIVE = """
import warnings
import crwalk

class Mine(crwalk.WalkObjective):
    def __init__(self, encoder, train, table, token):
        super().__init__(encoder, train)
        warnings.warn(f"Reading {table}")
"""


@pytest.mark.parametrize(
    "url",
    [
        "https://me:SECRET@host/a/w.pt",
        "https://me:SE/C?R#ET@host/a/w.pt",
        "https://host/a/w.pt?token=SECRET&by=me@home",
        "https://host/s/SECRET/w.pt#SECRET",
    ],
)
def test_an_address_keeps_only_its_host_and_its_file(url):
    assert public_address(url) == "https://host/.../w.pt"
    assert scrub(f"{url} failed, as did {url}.") == "{0} failed, as did {0}.".format(
        "https://host/.../w.pt"
    )


def test_a_log_keeps_the_part_of_a_path_below_the_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(PRIVATE, "{}")
    remember_private({"local": {"davis": "/mnt/My Disk/DAVIS"}})
    text = f"/mnt/My Disk/DAVIS/dog/1.png, {tmp_path}/data/a, '/srv/x/y.py', a/b/c and 1/2"
    assert scrub(text) == ".../DAVIS/dog/1.png, ./data/a, '.../y.py', a/b/c and 1/2"


def test_weights_hold_no_path_and_say_so(tmp_path):
    backbone = {"_target_": "mine.build", "start": "/home/PRIVATE/start.pt"}
    save_weights(file := tmp_path / "w", EncoderConfig(network=Network(backbone=backbone)), {})
    assert b"PRIVATE" not in file.read_bytes()
    with pytest.raises(crwalk.InputError, match="lack a private value"):
        crwalk.load_encoder(file, backbone="mine.build")


def test_a_record_with_a_path_is_rewritten_and_still_finds_its_run(weights, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    init = str(shutil.copy(weights, tmp_path / "start.safetensors"))
    plan = load_plan({"train": {"init": init}}, record=True)
    record = json.loads((file := tmp_path / "results/sources/demo.json").read_text())
    [(name, known)] = (item for item in record["sources"].items() if item[0].startswith("init"))
    assert name.startswith("init .../start.safetensors")
    file.write_text(json.dumps(record | {"sources": {f"init {init}": known | {"place": init}}}))
    (tmp_path / "start.safetensors").unlink()
    assert load_plan({"train": {"init": init}}, record=True).trained("main") == plan.trained("main")
    assert str(tmp_path) not in file.read_text()


def test_runs_that_succeed_and_fail_write_nothing_private(
    tmp_path, server, generated, kinetics_clips, weights
):
    private = tmp_path / "PRIVATE folder"
    shutil.copytree(generated / "davis", private / "davis")
    shutil.copytree(kinetics_clips, private / "videos")
    init = shutil.copy(weights, private / "start.safetensors")
    url = server.url("w.pth").replace("//", "//me:PRIVATE@") + "?token=PRIVATE"
    workspace = Workspace.tiny(tmp_path / "w", evaluate={"davis": {"videos": 1}})
    (workspace.root / "mine.py").write_text(OBJECTIVE)
    objective = {"_target_": "mine.Mine", "table": str(private / "a.csv"), "token": "PRIVATE"}
    config = [
        *("--config", f"videos={private / 'videos'}", f"davis={private / 'davis'}"),
        f"train={json.dumps({'init': str(init), 'objective': objective})}",
        f"baselines={json.dumps({'theirs': {'url': url}})}",
    ]
    server.faults.append(403)
    workspace.environment["CRWALK_BRIEF"] = "1"
    workspace.run("snakemake", "keys", "all", "--cores", "2", *config)
    table = (workspace.root / "results/tiny/report/tables/davis.md").read_text()
    assert "w.pth answered 403" in table

    del workspace.environment["CRWALK_BRIEF"]
    min((private / "davis").rglob("00001.jpg")).write_bytes(b"")
    output = workspace.run("snakemake", "scores", "--cores", "2", *config, status=1)
    assert "00001.jpg" in output

    files = [path for path in workspace.root.rglob("*") if path.is_file()]
    assert any("00001.jpg" in path.read_text() for path in files if path.suffix == ".log")
    secrets = (b"PRIVATE", bytes(tmp_path))
    leaks = [path for path in files if any(secret in path.read_bytes() for secret in secrets)]
    # Python names the source in its own compiled files.
    assert [str(path) for path in leaks if path.suffix != ".pyc"] == []
