import pytest
from ruamel.yaml import YAML

from crwalk.params import merge
from support.workspaces import Workspace


@pytest.mark.slurm
def test_a_training_that_hits_its_time_limit_is_submitted_again_and_resumes(generated, tmp_path):
    workspace = Workspace.tiny(
        tmp_path / "w",
        local={name: str(generated / name) for name in ("videos", "davis")},
        train={"steps": 14_000},  # two minutes or more
        compute={"log_every": 100, "checkpoint_steps": 10**6},  # so only the signal saves
    )
    yaml, profile = YAML(typ="safe"), workspace.root / "workflow/profiles/slurm/config.yaml"
    this_cluster = {
        "slurm-status-command": "squeue",
        "slurm-no-account": True,
        "slurm-init-seconds-before-status-checks": 5,
        "seconds-between-status-checks": 2,
        "set-resources": {"train": {"runtime": 1, "mem_mb": 2000}, "evaluate": {"mem_mb": 2000}},
    }
    yaml.dump(merge(yaml.load(profile), this_cluster), profile)
    workspace.environment["SNAKEMAKE_PROFILE"] = str(profile.parent)

    output = workspace.run("dvc", "repro")

    assert "TIMEOUT" in output
    [log] = workspace.root.glob("scratch/tiny/logs/train/*.log")
    assert "resuming from step" in log.read_text()
    assert workspace.metrics()["main"]["davis"]["J&F-Mean"] > 0
    assert not list(workspace.root.glob(".snakemake/slurm_logs/rule_tables"))
