"""The figures of a finished run. Plots show its first seed; claims cover all of them."""

from functools import cached_property

import numpy as np

from jaxbeam.codebook import Codebook
from jaxbeam.evaluation.figures import UserMetrics
from jaxbeam.evaluation.metrics import Scorer, weights_for
from jaxbeam.evaluation.patterns import (
    Patterns,
    beam_patterns,
    null_depths,
    selected_beams,
    split_beam,
)
from jaxbeam.reporting.maps import CDF_LABELS, plot_cdfs, plot_scene, plot_sir_maps
from jaxbeam.reporting.network import NETWORK_WIDTH
from jaxbeam.reporting.per_bs import NETWORK_BS
from jaxbeam.reporting.polar import pattern_data, plot_beam_sheet, plot_beams
from jaxbeam.reporting.style import COLUMN
from jaxbeam.reproduction.sheet import Sheet
from jaxbeam.sites.fixed_codebooks import site_codebook
from jaxbeam.sites.site import Site

_NEAR_LINE_METRES = 1.0


class LearnedFigures:
    def __init__(self, sheet: Sheet, site: Site, codebook: Codebook) -> None:
        self.sheet, self.site, self.bits = sheet, site, codebook.bits
        self.weights, self.scorer = weights_for(site, codebook), Scorer(site)

    @cached_property
    def seeds(self) -> list[UserMetrics]:
        return [self.scorer.users(beams) for beams in self.weights]

    @cached_property
    def compared(self) -> dict[str, UserMetrics]:
        compared = {"learned": self.seeds[0]}
        for name in ("beamsteering", "dft"):
            beams = site_codebook(self.site, name, self.weights.shape[2], self.bits)
            compared[name] = self.scorer.users(beams)
        return compared

    def draw_cdfs(self) -> None:
        self._claim_figures()
        self.sheet.draw("cdfs", plot_cdfs(self.compared), _user_data(self.compared))

    def draw_maps(self) -> None:
        self._claim_figures()
        site, shown = self.site, {n: self.compared[n] for n in ("beamsteering", "learned")}
        width = NETWORK_WIDTH if site.bs >= NETWORK_BS else COLUMN
        scene = plot_scene(site, self.seeds[0], width)
        assert site.user_positions is not None
        where = {"user_positions": site.user_positions[self.seeds[0].user]}
        if site.bs_positions is not None:
            where["bs_positions"] = site.bs_positions
        self.sheet.draw("scene", scene, where | {"serving_bs": self.seeds[0].bs})
        self.sheet.draw("sir_maps", plot_sir_maps(site, shown, width), where | _user_data(shown))
        if site.bs_positions is not None and np.ptp(site.bs_positions[:2], axis=0).any():
            near = (
                _distance_to_segment(where["user_positions"], site.bs_positions) < _NEAR_LINE_METRES
            )
            for name, rows in (("near_line", near), ("off_line", ~near)):
                if rows.any():
                    medians = [np.median(users.sir_avg_db[rows]) for users in self.seeds]
                    self.sheet.claim(f"learned_sir_{name}_db", medians)

    def draw_patterns(self) -> None:
        stations = range(self.site.bs)
        patterns = [
            [beam_patterns(self.site, k, beams[k], users) for k in stations]
            for beams, users in zip(self.weights, self.seeds, strict=True)
        ]
        splits = [
            [split_beam(self.site, k, seed[k], users) for k in stations]
            for seed, users in zip(patterns, self.seeds, strict=True)
        ]
        for k, (first, split) in enumerate(zip(patterns[0], splits[0], strict=True)):
            chosen, data = selected_beams(first, split), pattern_data({k: first})
            titles = [f"BS {k}, beam {n}" + ", between the BSs" * (n == split) for n in chosen]
            figure = plot_beams(first, dict(zip(chosen, titles, strict=True)))
            self.sheet.draw(f"beams_bs{k}", figure, data | {"shown": chosen})
            self.sheet.draw(f"all_beams_bs{k}", plot_beam_sheet(k, first), data)
        if not any(len(each.interference_deg) for each in patterns[0]):
            return
        depths = np.array(
            [
                np.concatenate([null_depths(self.site, k, beams[k]) for k in stations])
                for beams in self.weights
            ]
        )
        self.sheet.claim("null_depth_median_db", np.median(depths, axis=1))
        self.sheet.claim("null_depth_worst_db", depths.min(axis=1))
        gaps = [
            [_lobe_gap(p, n) for p, n in zip(*seed, strict=True) if n is not None]
            for seed in zip(patterns, splits, strict=True)
        ]
        if gaps[0]:
            self.sheet.claim("split_beam_lobe_gap_db", np.mean(gaps, axis=1))

    def _claim_figures(self) -> None:
        self.sheet.claim("seeds", len(self.seeds))
        per_seed = [users.figures() for users in self.seeds]
        for name in per_seed[0]:
            self.sheet.claim(f"learned_{name}", [figures[name] for figures in per_seed])
        for codebook in ("beamsteering", "dft"):
            for name, value in self.compared[codebook].figures().items():
                self.sheet.claim(f"{codebook}_{name}", value)


def _user_data(codebooks: dict[str, UserMetrics]) -> dict[str, np.ndarray]:
    return {
        f"{name}_{field}": getattr(users, field).astype(np.float32)
        for name, users in codebooks.items()
        for field in CDF_LABELS
    }


def _distance_to_segment(points: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """On the ground, to the segment between the first two BSs."""
    offsets, span = points[:, :2] - stations[0, :2], stations[1, :2] - stations[0, :2]
    along = np.clip(offsets @ span / max(span @ span, 1e-12), 0, 1)
    return np.linalg.norm(offsets - along[:, None] * span, axis=1)


def _lobe_gap(patterns: Patterns, beam: int) -> float:
    """The difference, in dB, between the peaks within 15° on either side of the neighbour."""
    offset, gain = patterns.angles_deg - patterns.interference_deg[0], patterns.gain_db[beam]
    left, right = (gain[(side * offset >= 0) & (side * offset < 15)].max() for side in (1, -1))
    return float(abs(left - right))
