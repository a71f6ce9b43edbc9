"""After any sequence of changes, the report is that of a build from nothing, or the run says why.

For a long run: pytest tests/test_random_changes.py -s --changes 60 --seed 1 --whole-report
"""

import os
import random
import shutil
import signal
import subprocess
from collections import Counter
from contextlib import suppress

from crwalk.runtime.temporary import remove
from support.clones import LOSS, VOTE, Clone

KINDS = ("setting", "code", "comment", "data", "deleted output", "forced rule", "kill")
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
        study.generated, study.state = generated, set()
        for name in ("videos", "davis"):
            shutil.copytree(generated / name, root / name)
        for off, _ in SETTINGS.values():
            study.set(**off)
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
    else:
        snakemake = study.start(*targets, "--forcerun", rng.choice(["resample", "train"]))
        kill(snakemake, rng.uniform(3, 14), with_its_jobs=rng.random() < 0.5)
    return []


def kill(snakemake, seconds, with_its_jobs):
    with suppress(subprocess.TimeoutExpired):
        snakemake.wait(seconds)
        return
    (os.killpg if with_its_jobs else os.kill)(snakemake.pid, signal.SIGKILL)
    snakemake.wait()


def test_random_changes(generated, tmp_path, pytestconfig):
    rng, is_whole = random.Random(pytestconfig.option.seed), pytestconfig.option.whole_report
    targets = ["all"] if is_whole else ["models", "tables"]
    command = ["snakemake", *targets, "--cores", "2"]
    study, counts = Study.make(tmp_path / "study", generated), Counter()
    study.run(*command)
    references = {frozenset(): (study.report(is_whole), study.metrics())}

    def reference():
        if (state := frozenset(study.state)) not in references:
            fresh = Study.make(tmp_path / f"fresh-{len(references)}", generated, state)
            fresh.run(*command)
            references[state] = fresh.report(is_whole), fresh.metrics()
            shutil.rmtree(fresh.root)
        return references[state]

    kinds, has_edits = [], False
    for step in range(pytestconfig.option.changes):
        kinds = kinds or rng.sample(KINDS, len(KINDS))  # each kind once before any comes again
        kind = kinds.pop()
        has_edits |= kind == "code"
        status, output = study.attempt(*command, *change(study, kind, rng, targets))
        (report, metrics), where = reference(), (step, kind, sorted(study.state), output[-3000:])
        counts[kind] += 1
        if "made by older code" not in output:
            assert status == 0, where
            assert study.report(is_whole) == report, where
            counts["equal"] += 1
            continue

        assert has_edits, where
        if status:
            assert (status, "trainings that different code made" in output) == (2, True), where
            counts["refused"] += 1
        else:
            found = study.metrics()
            unmarked = [row for row in found if "older_code" not in found[row]["davis"]]
            assert len(unmarked) < len(found), where
            assert all(found[row] == metrics[row] for row in unmarked), where
            counts["marked"] += 1
        if rng.random() < 0.5:
            study.run("crwalk", "redo")
            assert "older code" not in study.run(*command), where
            assert study.report(is_whole) == report, where
            counts["redone and equal"] += 1
    print(dict(counts), f"with {len(references)} builds from nothing")
