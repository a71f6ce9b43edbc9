"""What a run keeps in its folders, apart from checkpoints."""

import hashlib

from crwalk.data.clips import Batches
from crwalk.media.text import to_csv
from crwalk.model.weights import save_weights
from crwalk.runtime.console import log
from crwalk.runtime.devices import describe
from crwalk.runtime.errors import InputError
from crwalk.runtime.provenance import environment
from crwalk.runtime.storage import copy, file_hash, read_record, write_record, write_text
from crwalk.training.history import History
from crwalk.training.learner import Learner
from crwalk.training.run import LOG, MODEL, PROVENANCE, SKIPPED, Run, snapshot_name


def claim(run: Run) -> None:
    """Refuse to continue, or to replace, what other settings produced."""
    identity = run.recipe.identity()
    for folder in (run.out, run.state):
        if (folder / PROVENANCE).exists():
            before = read_record(folder / PROVENANCE, "provenance")["identity"]
            differences = [
                f"{key} was {before.get(key, 'the default')}, is {identity.get(key, 'the default')}"
                for key in sorted(before | identity)
                if before.get(key) != identity.get(key)
            ]
            if differences:
                raise InputError(
                    f"{folder} holds a run with other settings ({'; '.join(differences)}). "
                    "Choose another folder."
                )


def record_data(run: Run, batches: Batches) -> None:
    index = hashlib.sha256()
    for shard in batches.shards:
        index.update(shard.offsets.tobytes() + shard.frames.tobytes())
    counts = {"videos": batches.videos, "skipped": len(batches.skipped)}
    log.info("%s: training on %d videos; %d skipped.", run.name, *counts.values())
    write_text(run.state / SKIPPED, to_csv([("video", "reason"), *batches.skipped]))
    record = {
        "identity": run.recipe.identity(),
        "settings": run.recipe.model_dump(mode="json"),
        "data": {"fingerprint": run.recipe.data, "index_sha256": index.hexdigest(), **counts},
    }
    write_record(run.state / PROVENANCE, "provenance", record)


def export(run: Run, learner: Learner, history: History, processes: int) -> None:
    """The model comes last, so that its presence vouches for the rest."""
    save_weights(run.state / MODEL, learner.phi.spec, learner.weights)
    history.write(run.out / LOG)
    record = read_record(run.state / PROVENANCE, "provenance")
    record |= environment(describe(learner.device))
    record |= {"processes": processes, "weights_sha256": file_hash(run.state / MODEL)}
    write_record(run.out / PROVENANCE, "provenance", record)
    for name in (*map(snapshot_name, range(1, run.recipe.snapshots + 1)), SKIPPED, MODEL):
        copy(run.state / name, run.out / name)
