"""After any sequence of changes, the report is that of a build from nothing, or the run stops.

For a long run: pytest tests/pipeline/test_random_changes.py -s --changes 60 --seed 1 --whole-report
"""

import os
import random
import shutil
import signal
import time
from collections import Counter

from crwalk.runtime.temporary import remove
from support.clones import LOSS, VOTE, Clone

KINDS = (
    "setting", "code", "comment", "data", "deleted output", "forced rule", "kill",
    "git restore", "git stash", "git switch", "experiment",
)  # fmt: skip
SETTINGS = {
    "rate": [{"train": {"learning_rate": rate}} for rate in (0.02, 0.05)],
    "topk": [{"evaluate": {"davis": {"topk": k}}} for k in (10, 3)],
    "seeds": [{"seeds": seeds} for seeds in ([0], [0, 1])],
}
CODE = {"loss": LOSS, "vote": VOTE}
DATA = {"video": "videos/**/*.mp4", "frame": "davis/DAVIS/JPEGImages/480p/scene-00/*.jpg"}
OUTPUTS = (
    "results/tiny/models/*", "results/tiny/scores/*.json", "results/tiny/scores/curves/*",
    "results/tiny/report/tables", "data/tiny/videos/*", "scratch",
)  # fmt: skip


class Study(Clone):
    """A workspace whose inputs follow from `state`, the set of switches that are on."""

    @classmethod
    def make(cls, root, generated, state=()):
        study = cls.tiny(root, local={"videos": "videos", "davis": "davis"})
        study.generated, study.state, study.commits = generated, set(), []
        for name in ("videos", "davis"):
            shutil.copytree(generated / name, root / name)
        for off, _ in SETTINGS.values():
            study.set(**off)
        with (root / ".gitignore").open("a") as file:
            file.write("/src/crwalk\n")  # or the report would say which results had a commit
        for switch in state:
            study.flip(switch)
        return study

    def flip(self, switch):
        self.state ^= {switch}
        is_on = switch in self.state
        if switch in SETTINGS:
            self.set(**SETTINGS[switch][is_on])
        elif switch in CODE:
            (self.edit_code if is_on else self.undo)(*CODE[switch])
        else:
            _, second, third, *_ = sorted(self.generated.glob(DATA[switch]))
            target = self.root / second.relative_to(self.generated)
            shutil.copyfile(third if is_on else second, target)

    def save(self):
        self.run("git", "add", "--all")
        self.run("git", "commit", "--quiet", "--allow-empty", "--message", "Record")
        self.commits.append((self.run("git", "rev-parse", "HEAD").strip(), set(self.state)))

    def go_back(self, *command, commit=-1):
        self.run("git", *command)
        self.state = self.commits[commit][1] - CODE.keys() | self.state & CODE.keys()

    def report(self, is_whole):
        folder = self.results / "report"
        files = (
            folder.rglob("*.*") if is_whole else [*folder.glob("tables/*"), *folder.glob("*.json")]
        )
        return {str(file.relative_to(folder)): file.read_bytes() for file in files}


def change(study, kind, rng, targets):
    """Returns any further arguments for the next run."""
    if kind in ("setting", "code"):
        study.flip(rng.choice(list(SETTINGS if kind == "setting" else CODE)))
    elif kind == "comment":
        name = rng.choice([LOSS[0], VOTE[0], "report/results.py", "data/resample.py"])
        study.edit_code(name, "\nfrom ", "\n# A comment.\nfrom ")
    elif kind == "data":
        folder = rng.choice(["videos", "davis/DAVIS"])
        (study.root / folder / "README.txt").write_text(str(rng.random()))
        if switch := rng.choice([*DATA, None]):
            study.flip(switch)
    elif kind == "deleted output":
        for pattern in rng.sample(OUTPUTS, 2):
            if found := sorted(study.root.glob(pattern)):
                remove(rng.choice(found))
    elif kind == "forced rule":
        return ["--forcerun", rng.choice(["resample", "train", "curve", "evaluate", "tables"])]
    elif kind.startswith("git"):
        move_with_git(study, kind, rng, targets)
    elif kind == "experiment":
        # It keeps the setting in the workspace, whether or not the stop for older code ends it.
        study.save()
        study.state ^= {"rate"}
        rate = SETTINGS["rate"]["rate" in study.state]["train"]["learning_rate"]
        study.attempt("dvc", "exp", "run", "-S", f"presets.tiny.train.learning_rate={rate}")
    else:
        kill(study, targets, rng)
    return []


def move_with_git(study, kind, rng, targets):
    """Run under another setting first, so that the tables which git brings back are not today's."""
    study.save()
    study.flip(rng.choice(list(SETTINGS)))
    study.attempt("snakemake", *targets, "--cores", "2")
    if kind == "git restore":
        study.run("git", "restore", rng.choice(["results", "results/tiny/report/tables"]))
    elif kind == "git stash":
        study.go_back("stash", *rng.choice([[], ["--include-untracked"]]))
    else:
        study.save()
        earlier = rng.randrange(len(study.commits) - 1)
        branch = f"branch-{len(study.commits)}"
        study.go_back("switch", "--create", branch, study.commits[earlier][0], commit=earlier)


def kill(study, targets, rng):
    """Soon after one of the jobs has begun."""
    remove(logs := study.root / "scratch/tiny/logs")
    snakemake = study.start(*targets, "--forcerun", rng.choice(["resample", "train"]))
    rule = rng.choice(["train", "evaluate"])
    while not any(logs.glob(f"{rule}/*.log")):
        assert snakemake.poll() is None
        time.sleep(0.02)
    time.sleep(rng.uniform(0, 0.3))
    rng.choice([os.killpg, os.kill])(snakemake.pid, signal.SIGKILL)
    assert snakemake.wait() == -signal.SIGKILL


def test_random_changes(generated, tmp_path, pytestconfig):
    rng, is_whole = random.Random(pytestconfig.option.seed), pytestconfig.option.whole_report
    targets = ["all"] if is_whole else ["models", "tables"]
    command = ["snakemake", *targets, "--cores", "2"]
    study, counts = Study.make(tmp_path / "study", generated), Counter()
    study.run(*command)
    references = {frozenset(): study.report(is_whole)}

    def reference():
        if (state := frozenset(study.state)) not in references:
            fresh = Study.make(tmp_path / f"fresh-{len(references)}", generated, state)
            fresh.run(*command)
            references[state] = fresh.report(is_whole)
            shutil.rmtree(fresh.root)
        return references[state]

    kinds, has_edits = [], False
    for step in range(pytestconfig.option.changes):
        kinds = kinds or rng.sample(KINDS, len(KINDS))  # each kind once before any comes again
        kind = kinds.pop()
        has_edits |= kind == "code"
        status, output = study.attempt(*command, *change(study, kind, rng, targets))
        where = step, kind, sorted(study.state), output[-3000:]
        counts[kind] += 1
        if status:
            assert (status, has_edits, "made by older code" in output) == (2, True, True), where
            study.run("crwalk", "redo")
            study.run(*command)
            counts["stopped and redone"] += 1
        assert study.report(is_whole) == reference(), where
    print(dict(counts), f"with {len(references)} builds from nothing")
