"""`jaxbeam benchmark`: measure speed and memory on this machine."""

import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import MISSING, DictConfig

import jaxbeam.cli.train_config  # noqa: F401 (registers what agent=NAME is composed with)
from jaxbeam.air.settings import Air
from jaxbeam.benchmarks import cases
from jaxbeam.benchmarks.flops import matmul_rates, useful_flops
from jaxbeam.benchmarks.isolation import isolated
from jaxbeam.benchmarks.peer import torch_speeds
from jaxbeam.benchmarks.waiting import command_seconds, station_seconds
from jaxbeam.cli.agents import named_learner
from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.cores import usable_cores
from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.files import write_json
from jaxbeam.learners.ddpg import DDPG
from jaxbeam.reporting.run_folder import package_versions
from jaxbeam.reporting.tables import records_table
from jaxbeam.sites.street import USER_X, USER_Y, Street
from jaxbeam.training.runtime import Runtime

FORMAT_VERSION = 2
PARTS = ("throughput", "learners", "waiting", "target", "authors", "scaling")
_COSTS = {
    "microseconds_per_agent_step": ("µs an agent-step", ",.1f"),
    "setup_seconds": ("set-up (s)", ".2f"),
    "compile_seconds": ("compile (s)", ".1f"),
    "peak_memory_gb": ("peak (GB)", ".2f"),
}


@dataclass
class Scaling:
    """One size at a time varies, on the built-in street."""

    antennas: list[int] = field(default_factory=lambda: [16, 64, 256])
    users: list[int] = field(default_factory=lambda: [7_000, 70_000, 700_000])
    bs: list[int] = field(default_factory=lambda: [2, 4, 8])


@dataclass
class BenchmarkConfig(SiteConfig):
    only: Any = None  # one of PARTS or a list of them; None: all
    agents: list[int] = field(default_factory=lambda: [32, 256, 1024, 4096])
    seconds: float = 6.0  # spent timing each case
    matrix_size: int = 4096
    torch_compile: bool = True  # also try the peer with it, which takes a minute for each size
    target_rate: float = 5.17
    target_agents: list[str] = field(default_factory=lambda: ["ddpg", "surrogate", "local_search"])
    seeds: int = 3  # for the time to the target rate
    scaling: Scaling = field(default_factory=Scaling)
    cpu_devices: int | None = None
    out: str = MISSING

    def measure(self, case: Callable[..., Any], *arguments: Any, copies: int = 1) -> Any:
        return isolated(Runtime(self.cpu_devices, cache=False), case, *arguments, copies=copies)


register(BenchmarkConfig, "benchmark")


def run(config: DictConfig) -> None:
    settings: BenchmarkConfig = to_settings(config)
    only = settings.only or list(PARTS)
    parts = only if isinstance(only, list) else [only]
    _validate(settings, parts)
    file = Path(settings.out).expanduser() / "benchmark.json"
    if file.exists():
        raise InputError(f"{file} exists already: choose another `out`")
    machine = settings.measure(cases.describe_machine)
    report = {"format_version": FORMAT_VERSION, "machine": machine, "versions": package_versions()}
    report["overrides"] = list(HydraConfig.get().overrides.task)
    print(f"{machine['cores']} cores; devices: {', '.join(machine['devices'])}", flush=True)
    measures = dict(
        zip(PARTS, (_throughput, _learners, _waiting, _target, _authors, _scaling), strict=True)
    )
    for part in parts:
        report |= measures[part](settings)
        write_json(file, report)
    print(f"\nWrote {file}")


def _validate(settings: BenchmarkConfig, parts: Any) -> None:
    for part in parts:
        check_choice("only", part, PARTS)
    for agent in settings.target_agents:
        named_learner(agent).validate()
    check_range("seconds", settings.seconds, 0, 3600)
    check_range("matrix_size", settings.matrix_size, 1, 2**15)
    check_range("target_rate", settings.target_rate, 0.01)
    check_range("seeds", settings.seeds, 1)
    if not settings.agents:
        raise InputError("agents must list at least one count")
    lists = {"agents": settings.agents} | {
        f"scaling.{k}": v for k, v in vars(settings.scaling).items()
    }
    for name, sizes in lists.items():
        for size in sizes:
            check_range(f"each of {name}", size, 1)


def _throughput(settings: BenchmarkConfig) -> dict[str, Any]:
    seconds, speed = settings.seconds, partial(settings.measure, cases.training_speed)
    rows = [speed(settings.build_site, DDPG(), agents, seconds) for agents in settings.agents]
    rates = settings.measure(matmul_rates, settings.matrix_size, 2 * seconds)
    antennas, has_torch = rows[0]["antennas"], importlib.util.find_spec("torch")
    flops, limit = useful_flops(DDPG(), antennas), max(rates.values())
    for row in rows:
        steps = row["agent_steps_per_second"]
        row |= {"useful_gflops": steps * flops / 1e9, "share_of_matmul_rate": steps * flops / limit}
        if has_torch:
            sizes = row["agents"], antennas, usable_cores()
            peer = torch_speeds(settings.measure, *sizes, seconds, settings.torch_compile)
            row |= {
                "torch_agent_steps_per_second": peer,
                "ratio_to_torch": steps / max(peer.values()),
            }
    columns = {
        "agents": ("agents", ",d"),
        "agent_steps_per_second": ("agent-steps/s", ",.0f"),
        "share_of_matmul_rate": ("of matmul rate", ".0%"),
        "ratio_to_torch": ("× batched PyTorch", ".2f"),
    }
    title = f"DDPG, {flops / 1e6:.2f} MFLOP an agent-step; matmul rate {limit / 1e9:.0f} GFLOP/s"
    _show(title, rows, columns | _COSTS)
    if not has_torch:
        print("For the PyTorch peer, run `pip install '.[baseline]'` in the jaxbeam checkout.")
    return {
        "useful_flops_per_agent_step": flops,
        "matmul_flops_per_second": rates,
        "throughput": rows,
    }


def _learners(settings: BenchmarkConfig) -> dict[str, Any]:
    speed = partial(settings.measure, cases.training_speed, settings.build_site)
    airs = {"ideal": Air(), "real": Air.real()}
    if not settings.measure(cases.has_rays, settings.build_site):
        del airs["real"]
        airs["real, still and narrowband"] = replace(Air.real(), moving=False, wideband=False)
    rows = [
        {"agent": name, "air": kind}
        | speed(named_learner(name), None, settings.seconds / 2, cases.BEAMS, air)
        for name in settings.target_agents
        for kind, air in airs.items()
    ]
    columns = {
        "agent": ("agent", ""),
        "air": ("air", ""),
        "readings_per_second": ("readings/s", ",.0f"),
        "kernels_per_step": ("kernels a step", "d"),
    }
    _show("Each learner, one seed", rows, columns | _COSTS)
    return {"learners": rows}


def _waiting(settings: BenchmarkConfig) -> dict[str, Any]:
    station = settings.measure(station_seconds, settings.build_site)
    print(
        f"\nA Station's first answer takes {station['first_seconds']:.1f} s with an empty cache, "
        f"and later ones {1e3 * station['later_seconds']:.0f} ms "
        f"for {station['readings']:,} readings."
    )
    speed = settings.measure(cases.training_speed, Street().build, DDPG(), None, settings.seconds)
    steps = speed["agents"] * DDPG.default_probes / (2 + DDPG.explorers)
    whole, usage = command_seconds([]), command_seconds(["--help"])
    outside = 1 - steps / speed["agent_steps_per_second"] / whole
    print(
        f"The default run takes {whole:.1f} s with a warm cache, {outside:.0%} of it outside "
        f"compiled rounds. `--help` takes {usage:.2f} s."
    )
    run = {"seconds": whole, "share_outside_rounds": outside, "help_seconds": usage}
    return {"station": station, "default_run": run}


def _target(settings: BenchmarkConfig) -> dict[str, Any]:
    goal = (settings.target_rate, settings.seeds)
    rows = [
        {"agent": name, **row}
        for name in settings.target_agents
        for row in settings.measure(
            cases.time_to_rate, settings.build_site, named_learner(name), *goal
        )
    ]
    formats = {
        "agent": "",
        "seed": "d",
        "reached": "",
        "rate": ".2f",
        "seconds": ".2f",
        "probes": ",d",
    }
    title = f"To reach a rate of {settings.target_rate}, with exact measurements"
    _show(title, rows, {name: (name, spec) for name, spec in formats.items()})
    return {"target_rate": settings.target_rate, "time_to_target": rows}


def _authors(settings: BenchmarkConfig) -> dict[str, Any]:
    learner = cast(DDPG, named_learner("ddpg_authors"))
    row = settings.measure(
        cases.training_speed, settings.build_site, learner, None, settings.seconds, 1
    )
    row["seconds_per_agent_step"] = 1 / row["agent_steps_per_second"]
    row["useful_gflops"] = (
        useful_flops(learner, row["antennas"]) / row["seconds_per_agent_step"] / 1e9
    )
    columns = {
        "seconds_per_agent_step": ("s an agent-step", ".2f"),
        "useful_gflops": ("GFLOP/s", ".0f"),
    }
    _show("The authors' network sizes, one beam a BS", [row], columns)
    return {"authors_sizes": row}


def _scaling(settings: BenchmarkConfig) -> dict[str, Any]:
    street, area = Street(), (USER_X[1] - USER_X[0]) * (USER_Y[1] - USER_Y[0])
    sites: dict[str, list[Any]] = {
        "antennas": [partial(street.build, antennas=size) for size in settings.scaling.antennas],
        "users": [
            replace(street, user_spacing=math.sqrt(area / n)).build for n in settings.scaling.users
        ],
        "bs": [partial(street.build, bs=size) for size in settings.scaling.bs],
    }
    report = {}
    for name, builders in sites.items():
        speed = partial(settings.measure, cases.training_speed)
        report[name] = [speed(build, DDPG(), None, settings.seconds / 2) for build in builders]
        title = f"Against {name}, one seed on the built-in street"
        _show(title, report[name], {name: (name, ",d"), **_COSTS})
    return {"scaling": report}


def _show(title: str, rows: list[cases.Row], columns: dict[str, tuple[str, str]]) -> None:
    if rows:
        print(f"\n{title}\n{records_table(rows, columns)}", flush=True)
