"""Which jobs of a sweep can train as one batch."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from jaxbeam.training.checkpoints import saved_batch_size
from jaxbeam.training.loop import Task, seeds_that_fit
from jaxbeam.training.resources import Resources


def group_tasks(tasks: Sequence[Task], resources: Resources) -> list[list[Task]]:
    """Groups that share a program and fit in memory. Their plans are padded to the same users."""
    alike: dict[Hashable, list[Task]] = {}
    for task in tasks:
        saved_size = task.checkpoints and saved_batch_size(task.checkpoints)
        whole = saved_size in (None, task.plan.seeds)
        alike.setdefault((task.plan.program, task.plan.seeds) if whole else task, []).append(task)
    groups = []
    for members in alike.values():
        users = max(task.plan.users_per_bs for task in members)
        for task in members:
            task.plan = replace(task.plan, padded_users=users)
        plan = members[0].plan
        size = max(seeds_that_fit(plan, resources, len(members)) // plan.seeds, 1)
        groups += [members[start : start + size] for start in range(0, len(members), size)]
    return groups
