"""`jaxbeam figures`: redraw the paper's figures and measure its claims."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from hydra import compose
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from jaxbeam.air.settings import IDEAL_AIR
from jaxbeam.cli.gather import read_sweep
from jaxbeam.cli.jobs import Job
from jaxbeam.cli.resuming import INCIDENTAL, check_same_site, root_of, split_override
from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.cli.train_config import TrainConfig
from jaxbeam.errors import InputError, check_choice
from jaxbeam.evaluation.patterns import NotDrawable
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reproduction.learned import LearnedFigures
from jaxbeam.reproduction.propositions import draw_theory
from jaxbeam.reproduction.roc import draw_roc
from jaxbeam.reproduction.sheet import Sheet
from jaxbeam.reproduction.studies import ASSERTED, LEFT_OUT, draw_study
from jaxbeam.sites.settings import listed_bs
from jaxbeam.sites.street import Street

PAPER, STUDIES = ("maps", "cdfs", "patterns", "roc", "theory"), (*ASSERTED, *LEFT_OUT)
SELECTIONS = {"paper": PAPER, "studies": STUDIES, "all": (*PAPER, *STUDIES)}
_SIZES = ("antennas", "bs")
_OWN_SETTINGS = ("out", "run", "only", "resume", "hydra")
_log = logging.getLogger("jaxbeam")


@dataclass
class FiguresConfig(TrainConfig):
    """Training settings apply to every run that the figures need."""

    run: str | None = None  # redraw from this run folder, without training
    only: Any = None  # a name or a list of names; None: all, or `paper` with `run`


register(FiguresConfig, "figures")


def run(config: DictConfig) -> None:
    settings: FiguresConfig = to_settings(config)
    settings.validate()
    names = _selected(settings)
    given = HydraConfig.get().overrides.task
    settings.runtime.start()
    maker = _Maker(settings, [o for o in given if root_of(o) not in _OWN_SETTINGS])
    drawers: dict[str, Callable[[], None]] = {
        "maps": lambda: maker.learned.draw_maps(),
        "cdfs": lambda: maker.learned.draw_cdfs(),
        "patterns": lambda: maker.learned.draw_patterns(),
        "roc": maker.draw_roc,
        "theory": lambda: draw_theory(maker.sheet),
    }
    for name in names:
        try:
            drawers[name]() if name in drawers else maker.draw_study(name)
        except NotDrawable as reason:
            _log.warning("Skipped %s: %s.", name, reason)
        maker.sheet.save()
    print(f"Figures and claims.json are in {maker.sheet.folder}")


class _Maker:
    """Trains a run the first time that a figure needs it."""

    def __init__(self, settings: FiguresConfig, overrides: list[str]) -> None:
        self.settings, self.overrides = settings, overrides
        decisive = sorted(o for o in overrides if root_of(o) not in INCIDENTAL)
        self.earlier = None if settings.run is None else RunFolder(settings.run)
        if self.earlier is not None and not self.earlier.finished:
            raise InputError(f"run={settings.run} is not the folder of a finished run")
        if self.earlier is not None and decisive:
            raise InputError(f"run= redraws that run as it is, so {decisive[0]} cannot apply")
        _check_paper_setting(settings, self.earlier)
        source = {"run": self.earlier and self.earlier.config()["run_id"], "overrides": decisive}
        self.sheet = Sheet(Path(settings.out).expanduser(), source)
        begun = (self.sheet.folder / "runs").rglob("config.yaml")
        check_same_site(settings, [RunFolder(config.parent) for config in sorted(begun)])

    @cached_property
    def learned(self) -> LearnedFigures:
        folder = self.earlier or self._train("paper", self.overrides)
        return LearnedFigures(self.sheet, folder.site(), folder.codebook())

    def draw_roc(self) -> None:
        if self.earlier is not None:
            draw_roc(self.sheet, self.learned.site, self.learned.bits)
        else:
            draw_roc(self.sheet, self.settings.final_site(), self.settings.bits)

    def draw_study(self, study: str) -> None:
        preset = compose("train", [f"sweep={study}"], return_hydra_config=True).hydra.sweeper.params
        grid = {key: str(values).split(",") for key, values in preset.items()}
        if not isinstance(self.settings.site, Street):
            grid = {key: values for key, values in grid.items() if not key.startswith("site.")}
            if study in ("turn", *_SIZES):
                raise NotDrawable("it varies the built-in street, and this is another site")
        if (study == "rewards" and not hasattr(self.settings.agent, "reward")) or (
            study == "sharing" and self.settings.agent.owns_codebook
        ):
            raise NotDrawable("it does not apply to this agent")
        given = {split_override(override)[0]: override for override in self.overrides}
        if study == "bs" and _lists_its_bss(self.settings):
            raise NotDrawable("it varies the BSs, and a setting such as site.positions lists them")
        if self.settings.readings is not None:
            grid.pop("probes", None)
        # The user's settings replace a preset's constants, but not what it sweeps.
        grid = {key: values for key, values in grid.items() if len(values) > 1 or key not in given}
        choices = HydraConfig.get().runtime.choices
        for number, values in enumerate(product(*grid.values())):
            swept = dict(zip(grid, values, strict=True))
            # A group that is swapped takes its settings with it.
            swapped = {key for key, value in swept.items() if choices.get(key, value) != value}
            kept = [o for key, o in given.items() if key not in grid and root_of(o) not in swapped]
            name = f"{study}/{number}"
            try:
                self._train(name, [*kept, *(f"{k}={v}" for k, v in swept.items())])
            except InputError as error:  # the user's settings may not suit every size
                if study in _SIZES and not RunFolder(self.sheet.folder / "runs" / name).started:
                    self.settings.final_site()  # unless it is wrong at any size
                    raise NotDrawable(f"with {study}={swept[study]}, {error}") from None
                raise
        draw_study(self.sheet, study, read_sweep(self.sheet.folder / "runs" / study))

    def _train(self, name: str, overrides: Sequence[str]) -> RunFolder:
        folder = RunFolder(self.sheet.folder / "runs" / name)
        overrides = [f"seeds={self.settings.seeds}", *overrides]
        job = Job.composed(overrides, folder.path, f"figures-{name.partition('/')[0]}")
        if folder.finished:
            return folder
        print(f"\nTraining {name}: {' '.join(job.overrides)}", flush=True)
        try:
            return job.run()
        except KeyboardInterrupt as stop:
            stop.args = (f"Stopped. Repeat the command with: out={self.sheet.folder}",)
            raise
        finally:
            if folder.started:  # from now on, `out` belongs to these settings
                self.sheet.save()


def _lists_its_bss(settings: FiguresConfig) -> bool:
    street, response = settings.site, settings.hardware.response
    arrays = settings.antennas, street.rows, street.spacing, street.pattern, response
    return bool(street.positions or listed_bs(street.rotations_deg, *arrays))


def _check_paper_setting(settings: FiguresConfig, earlier: RunFolder | None) -> None:
    config = (
        earlier.config() if earlier else {"air": vars(settings.air), "drops": settings.has_drops}
    )
    if config["air"] | {"users": None} != vars(IDEAL_AIR):
        raise InputError("the paper's figures are for air=ideal: use `jaxbeam compare` for another")
    if config.get("drops"):
        raise InputError("the paper's figures need one site: save a drop with `jaxbeam site`")


def _selected(settings: FiguresConfig) -> list[str]:
    only = settings.only or ("all" if settings.run is None else "paper")
    names: list[str] = []
    for name in map(str, only if isinstance(only, list) else [only]):
        check_choice("only", name, (*SELECTIONS, *SELECTIONS["all"]))
        names += SELECTIONS.get(name, [name])
    if settings.run is not None and (studies := [name for name in names if name in STUDIES]):
        raise InputError(f"{studies[0]} needs training, and run= only redraws: drop one of them")
    return list(dict.fromkeys(names))
