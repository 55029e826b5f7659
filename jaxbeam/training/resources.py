"""`resources.*`: how a run uses the machine. None of it changes what is being learned."""

from dataclasses import dataclass

from jaxbeam.errors import check_range


@dataclass(frozen=True)
class Resources:
    block: int | None = None  # agents under one vmap; None: cache-sized on a CPU, else all
    memory_gb: float | None = None  # None: 70% of what the process may use
    checkpoint_seconds: float = 60.0

    def validate(self) -> None:
        check_range("resources.checkpoint_seconds", self.checkpoint_seconds, 0)
        for name, lowest in (("block", 1), ("memory_gb", 0)):
            if getattr(self, name) is not None:
                check_range(f"resources.{name}", getattr(self, name), lowest)
