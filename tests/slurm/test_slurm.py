import pytest
from ruamel.yaml import YAML

from crwalk.settings.params import merge
from support.workspaces import Workspace


def on_the_cluster(root, generated, **preset):
    local = {name: str(generated / name) for name in ("videos", "davis")}
    workspace = Workspace.tiny(root, local=local, **preset)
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
    return workspace


@pytest.mark.slurm
def test_two_gpus_share_a_node_and_a_diverged_run_is_not_trained_again(generated, tmp_path):
    changes = {"train": {"learning_rate": 1e30}, "compute": {"gpus": 2}}
    workspace = on_the_cluster(tmp_path / "w", generated, **changes)
    workspace.environment["GLOO_SOCKET_IFNAME"] = "lo"
    output = workspace.run("snakemake", "models", "--verbose", "--retries", "1", status=1)
    first, retry = (
        line for line in output.splitlines() if "sbatch call" in line and "rule_train" in line
    )
    assert "--nodes=1" in first
    assert "--nodes=1" in retry
    printed = (path.read_text() for path in workspace.root.glob(".snakemake/slurm_logs/**/*.log"))
    assert sum("training on" in text for text in printed) == 1
    [log] = workspace.root.glob("scratch/tiny/logs/train/*.log")
    assert "not finite" in log.read_text()


@pytest.mark.slurm
def test_a_training_that_hits_its_time_limit_is_submitted_again_and_resumes(generated, tmp_path):
    workspace = on_the_cluster(
        tmp_path / "w",
        generated,
        train={"steps": 14_000},  # two minutes or more
        compute={"log_every": 100, "checkpoint_steps": 10**6},  # so only the signal saves
    )
    output = workspace.run("dvc", "repro")

    assert "TIMEOUT" in output
    [log] = workspace.root.glob("scratch/tiny/logs/train/*.log")
    assert "resuming from step" in log.read_text()
    assert workspace.metrics()["main"]["davis"]["J&F-Mean"] > 0
    assert not list(workspace.root.glob(".snakemake/slurm_logs/rule_tables"))
