"""The work that a preset has left, job by job, in FLOPs or in seconds."""

from collections.abc import Sequence
from typing import Any

from crwalk.pipeline.budget import gpu_seconds, step_seconds, wall_time
from crwalk.pipeline.disk import video_shape
from crwalk.pipeline.graph import Job
from crwalk.pipeline.plan import Plan
from crwalk.pipeline.timing import FlopCounter, Timer
from crwalk.settings.preset import Compute
from crwalk.settings.training import Train
from crwalk.training.checkpoints import saved_step
from crwalk.training.job import TrainJob

Work = dict[str, dict[str, float]]  # by kind, then by the job's name


class GpuBudget(FlopCounter):
    """Estimated seconds on H100s. As in `Timer`, a training has its `compute.gpus`."""

    def training_step(self, train: Train, alone: bool = False) -> float:
        compute = Compute(compile=False) if alone else self.compute
        return step_seconds(train, compute, super().training_step(train, alone))

    def frame(self, *arguments: Any) -> float:
        return gpu_seconds(super().frame(*arguments))


def steps_left(run: TrainJob) -> int:
    return run.config.train.steps - saved_step(run.workdir)


def work(plan: Plan, pending: Sequence[Job], meter: FlopCounter | Timer) -> Work:
    """In FLOPs or in seconds, according to `meter`."""
    left: Work = {"training": {}, "evaluation": {}, "adaptation": {}}
    for rule, name in pending:
        if rule == "train":
            run = plan.runs[name]
            left["training"][name] = steps_left(run) * meter.training_step(run.config.train)
        elif rule == "evaluate" and (network := plan.evaluations[name].model.network):
            config, (frames, height, width) = plan.evaluations[name].config, video_shape(plan, name)
            cost = frames * meter.frame(network, height, width, config.settings)
            if (adapt := config.adapt) and config.train:
                train = adapt.applied_to(config.train)
                updates = adapt.updates * meter.training_step(train, alone=True)
                # Each round also encodes the frames in the memory bank again.
                again = (1 + config.settings[0].context) * meter.frame(network, height, width, ())
                left["adaptation"][name] = cost + frames / adapt.every * (updates + again)
            else:
                left["evaluation"][name] = cost
    return left


def elapsed(seconds: Work, gpus: int, compute: Compute) -> float:
    """The wall time on this many GPUs, if the evaluations wait for the last training."""
    trainings = wall_time(seconds["training"].values(), max(1, gpus // compute.gpus))
    evaluations = [*seconds["evaluation"].values(), *seconds["adaptation"].values()]
    return trainings + wall_time(evaluations, gpus)
