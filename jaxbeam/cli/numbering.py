"""How a site's or a run's planar arrays number their antennas. See docs/export.md."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.radio.panels import Panel, find_panel, order_of, rows_of_each
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.sites.fixed_codebooks import has_measured_arrays, site_panel
from jaxbeam.sites.site import Site, antennas_of_each

_log = logging.getLogger("jaxbeam")


@dataclass(frozen=True)
class Numbering:
    order: str
    rows: list[int]  # of each BS
    unless_rolled: bool = False  # read from positions in the world, which a roll would change
    by_positions: "Numbering | None" = None  # of one that was declared

    def differs_from(self, other: "Numbering") -> bool:
        first, second = self, other
        if self.unless_rolled or other.unless_rolled:  # then only positions can be compared
            first, second = self.by_positions or self, other.by_positions or other
        return first.order != second.order or not first.has_rows_of(second)

    def has_rows_of(self, other: "Numbering") -> bool:
        if len(self.rows) == len(other.rows):
            return self.rows == other.rows
        return {*self.rows} == {*other.rows}

    def __str__(self) -> str:
        return f"{self.order} with rows={_one_if_equal(self.rows)}"


def numbering_of_site(site: Site, source: Mapping[str, Any]) -> Numbering | None:
    """As the `site.*` settings declare it, or as the positions show it. None without a panel."""
    rows, seen = rows_of_each(source.get("rows") or 1, site.bs, "site.").tolist(), _seen(site)
    # The rows of a site that is built do not apply to its measured arrays. A file's are stated.
    if max(rows) > 1 and ("element_order" in source or not has_measured_arrays(site)):
        rolled = seen if np.any(source.get("rolls_deg") or 0) else None
        return Numbering(source.get("element_order") or "along_rows", rows, by_positions=rolled)
    return seen


def numbering_of_runs(paths: list[Path]) -> Numbering | None:
    """Of their BSs in turn. None unless each is a run's folder or codebook, all in one order."""
    known = [each for each in map(_numbering_of_run, paths) if each]
    if len({each.order for each in known}) > 1:
        _log.warning("The runs are numbered differently: %s.", "; ".join(map(str, known)))
        return None
    if not known or len(known) < len(paths):
        return None
    return replace(known[0], rows=[rows for each in known for rows in each.rows])


def folder_of(codebook: Path) -> RunFolder:
    """The run that it is of, if any, also at an earlier budget."""
    folder = codebook.parent if codebook.name == "codebook.npz" else codebook
    above = Path(os.path.abspath(folder)).parent
    earlier = above.name == "earlier" and not RunFolder(folder).started
    return RunFolder(above.parent if earlier else folder)


def rows_to_use(given: Any, known: Numbering | None) -> Any:
    """The user's `rows` come first."""
    if known is None:
        return given
    if known.unless_rolled:
        print(
            f"By their positions, the site's antennas are numbered {known.order}. "
            "For rolled panels, state site.rows, site.rolls_deg and site.element_order."
        )
    if given is None:
        return _one_if_equal(known.rows)
    if rows_of_each(given, len(known.rows)).tolist() != known.rows:
        _log.warning("Renumbering with rows=%s, but the site has rows=%s.", given, known.rows)
    return given


def _numbering_of_run(path: Path) -> Numbering | None:
    """That of the site on which it ended."""
    folder = folder_of(path)
    try:
        if not folder.started or (sites := folder.sites()) is None:
            return None
        source = folder.config().get("site", {})
    except InputError as error:  # the codebook may still be whole
        _log.warning("The run's element order is not known: %s", error)
        return None
    first, changed = sites
    if changed is not None and (later := _seen(changed)):
        earlier = _seen(first)
        if earlier is None or later.differs_from(earlier):
            return later  # the settings describe the first site only
    return numbering_of_site(first, source)


def _one_if_equal(rows: list[int]) -> int | list[int]:
    """One number also suits the codebook of a single BS."""
    return rows[0] if len({*rows}) == 1 else rows


def _seen(site: Site) -> Numbering | None:
    panels = _panels(site)
    planar = next((panel for panel in panels if min(panel.shape) > 1), None)
    if planar is None or not all(np.prod(p.shape) == len(p.places) for p in panels):
        return None
    return Numbering(order_of(planar), [p.shape[1] for p in panels], site.scene is None)


def _panels(site: Site) -> list[Panel]:
    if site.scene is None:
        return [site_panel(site, k) for k in range(site.bs)]
    # A scene has them in each array's own axes.
    positions = np.broadcast_to(site.scene.arrays.positions, (site.bs, site.antennas, 3))
    counts = antennas_of_each(site)
    return [find_panel(own[:count], 0.0) for own, count in zip(positions, counts, strict=True)]
