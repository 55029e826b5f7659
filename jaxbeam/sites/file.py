"""`site=file`: a site read from the user's own arrays. See docs/arrays.md."""

import logging
from dataclasses import dataclass, fields, replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Complex

from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.files import check_format_version
from jaxbeam.formats.arrays import (
    SUFFIXES,
    Variable,
    join_named_parts,
    listing,
    read_contents,
    read_variables,
    split_reference,
    variables_in,
)
from jaxbeam.radio.panels import element_numbers
from jaxbeam.sites.deepmimo.generated import Generated
from jaxbeam.sites.hardware import IDEAL, Hardware
from jaxbeam.sites.link_budget import DEFAULT_BUDGET, PAPER_LEVELS, Levels, LinkBudget
from jaxbeam.sites.plain.channels import Channels, Hints, read_channels, reciprocity
from jaxbeam.sites.plain.generated import generated_channels
from jaxbeam.sites.plain.variables import infer_links, infer_users, named
from jaxbeam.sites.site import Site, check_sizes
from jaxbeam.sites.storage import site_from_arrays
from jaxbeam.sites.traced import per_bs, planar_elements

# -40 dB: free space takes more than that in the first metre, even at 3 GHz.
STRONGEST_PATH_GAIN = 0.01
_STORED_KEYS = [field.name for field in fields(Site) if not field.name.endswith("_channels")]
_GEOMETRY = ("azimuths_deg", "rows", "spacing", "element_order", "tilts_deg", "rolls_deg")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FileSite:
    path: str | None = None  # a file, or a folder of them
    # Each is NAME, FILE or FILE:NAME, or a list of them: one for each BS, or for each pair.
    users: Any = None
    links: Any = None
    axes: str | None = None  # letters, as in plain/axes.py
    link_axes: str | None = None
    subcarrier: int = 0
    same_users: bool | None = None  # whether the BSs' arrays list the same users
    transmit_conjugate: bool | None = None
    missing_links: str = "refuse"  # or zero
    noise_power: float | None = None  # in the channels' units
    link_gain_db: float | None = None  # applied to the links
    # These describe the arrays, for baselines and plots. Unlike elsewhere, they turn nothing.
    azimuths_deg: list[float] | None = None
    rows: int = 1
    spacing: float = 0.5
    element_order: str = "along_rows"  # or down_columns, as in Sionna; see radio/panels.py
    tilts_deg: list[float] | None = None
    rolls_deg: list[float] | None = None

    def build(
        self,
        bs: int | None = None,
        antennas: int | None = None,
        hardware: Hardware = IDEAL,
        link: LinkBudget = DEFAULT_BUDGET,
    ) -> Site:
        self._validate(hardware)
        path = Path(self.path or "").expanduser()
        files = [] if self.path is None else _files_in(path) if path.is_dir() else [path]
        contents = {file: read_contents(file) for file in files}
        if self._is_site_file(path, contents.get(path, {}), link):
            site = _stored_site(contents[path], path)
        else:
            site = self._site(self._channels(contents, bs, antennas, link), link)
        check_sizes(site, bs, antennas, self._origin)
        return hardware.impair(site if self == self._without_geometry() else self._described(site))

    def _without_geometry(self) -> "FileSite":
        return replace(self, **{name: getattr(FileSite, name) for name in _GEOMETRY})

    def _described(self, site: Site) -> Site:
        """The site with the arrays' geometry that the settings declare."""
        azimuths = site.bs_azimuths
        if self.azimuths_deg is not None:
            azimuths = per_bs("site.azimuths_deg", self.azimuths_deg, site.bs)
        angles = [
            np.zeros(site.bs) if azimuths is None else azimuths,
            per_bs("site.tilts_deg", self.tilts_deg, site.bs),
            per_bs("site.rolls_deg", self.rolls_deg, site.bs),
        ]
        numbers = element_numbers(self.element_order, site.antennas, self.rows, "site.")
        elements = planar_elements(site.antennas, self.rows, self.spacing, np.stack(angles, -1))
        return replace(site, element_positions=elements[:, numbers], bs_azimuths=azimuths)

    @property
    def _origin(self) -> str:
        return self.path or ", ".join(_references("users", self.users))

    def _validate(self, hardware: Hardware) -> None:
        if self.path is None and not self.users:
            raise InputError("site=file needs site.path=FILE, or site.users=[FILE1,FILE2]")
        if hardware.position_error or hardware.response is not None:
            raise InputError(
                f"hardware.position_error and hardware.response need rays, and {self._origin} is "
                "read as finished channels: use site=street, site=deepmimo or site=sionna"
            )
        check_choice("site.missing_links", self.missing_links, ("refuse", "zero"))
        check_range("site.subcarrier", self.subcarrier, 0)
        if self.noise_power is not None:
            check_range("site.noise_power", self.noise_power, 1e-100)
        if self.link_gain_db is not None:
            check_range("site.link_gain_db", self.link_gain_db, -200, 200)

    def _is_site_file(self, path: Path, contents: dict[str, Any], link: LinkBudget) -> bool:
        """Such a file is used exactly as stored, unless an override says how to read it."""
        as_stored = self._without_geometry() == FileSite(self.path)
        in_format = path.suffix.lower() == ".npz" and "user_channels" in contents
        return in_format and as_stored and not link.is_set

    def _channels(
        self,
        contents: dict[Path, dict[str, Any]],
        bs: int | None,
        antennas: int | None,
        link: LinkBudget,
    ) -> Channels:
        for file, variables in contents.items():
            if self.users is None and (dataset := Generated.find(file, variables)):
                if len(contents) > 1:
                    raise InputError(f"{file} is a whole DeepMIMO dataset: give it as site.path")
                return generated_channels(dataset, self.subcarrier, self.noise_power is None)
        pool = join_named_parts([v for item in contents.items() for v in variables_in(*item)])
        users = [self._resolve(name, pool, "users") for name in _references("users", self.users)]
        links = [self._resolve(name, pool, "links") for name in _references("links", self.links)]
        unused = [v for v in pool if str(v) not in map(str, users + links)]
        users = users or infer_users(unused, self._origin)
        if self.links is None:
            links = infer_links([variable for variable in unused if variable not in users])
        stored = {v.name: v.values for v in pool if v.name in [*_STORED_KEYS, "format_version"]}
        check_format_version(self._origin, stored, 1)
        stored.pop("format_version", None)
        if users[0].name == "user_channels":  # the site format has a default of its own
            stored.setdefault("transmit_conjugate", np.array(False))
        if "bs_azimuths" in stored:
            stored["bs_azimuths"] = stored["bs_azimuths"].ravel()
        for key in {"user_positions", "bs_positions"} & stored.keys():
            if stored[key].shape[-1:] != (3,):
                stored[key] = stored[key].T
        hints = Hints(
            bs,
            len(np.atleast_2d(stored["user_positions"])) if "user_positions" in stored else None,
            antennas,
            self.axes,
            self.link_axes,
            self.subcarrier,
            self.same_users,
            links_listed=self.links is not None,
            links_optional=self.missing_links == "zero",
        )
        return Channels(*read_channels(users, links, hints), stored)

    def _resolve(self, reference: str, pool: list[Variable], role: str) -> Variable:
        file, name = split_reference(reference)
        if file.suffix.lower() not in SUFFIXES:
            return named(pool, reference, self.path or f"site.{role} without site.path")
        beside = Path(self.path or "").expanduser() / file
        file = beside if beside.is_file() else file
        variables = read_variables(file)
        if name is not None:
            return named(variables, name, file)
        found = infer_users(variables, str(file)) if role == "users" else infer_links(variables)
        if len(found) == 1 or len(variables) == 1:
            return (found or variables)[0]
        raise InputError(
            f"{file}: choose an array for site.{role} by writing {file}:NAME. "
            f"Found:{listing(variables)}"
        )

    def _site(self, channels: Channels, link: LinkBudget) -> Site:
        stored = dict(channels.stored)
        conjugate = self.transmit_conjugate
        if conjugate is None:
            conjugate = stored.get("transmit_conjugate", reciprocity(channels.links))
        users = channels.users
        if not users.any():
            raise InputError(f"{self._origin}: no user is reachable: every user channel is zero")
        links = self._all_links(channels, conjugate is not None and bool(np.any(conjugate)))
        user_scale, levels = self._levels(channels, links, stored.pop("noise_power", None), link)
        gain = 10 ** (levels.link_gain_db / 20)
        if stored.get("link_paths") is not None:
            stored["link_paths"] = stored["link_paths"] * gain
        stored["transmit_conjugate"] = False if conjugate is None else conjugate
        try:
            return Site(users * user_scale, links * gain, levels.noise_power, **stored)
        except InputError as error:
            raise InputError(f"{self._origin}: {error}") from None

    def _all_links(self, channels: Channels, conjugate: bool) -> Complex[np.ndarray, "K K M M"]:
        """A link that was saved in one direction is reciprocal."""
        bs, _, antennas = channels.users.shape
        links = np.zeros((bs, bs, antennas, antennas), complex)
        for k, q in permutations(range(bs), 2):
            if (k, q) in channels.links:
                links[k, q] = channels.links[k, q]
            elif (q, k) in channels.links:
                back = channels.links[q, k].T
                links[k, q] = back if conjugate else back.conj()
            elif self.missing_links == "refuse":
                raise InputError(
                    f"{self._origin} has {bs} BSs but no BS-to-BS link between BS {k} and BS {q} "
                    "(counted from 0): name the links with site.links, or add "
                    "site.missing_links=zero to leave out their interference. With DeepMIMO's "
                    "paths, site=deepmimo site.missing_links=line_of_sight makes the links"
                )
        return links

    def _levels(
        self, channels: Channels, links: np.ndarray, stored_noise: Any, link: LinkBudget
    ) -> tuple[float, Levels]:
        """The factor for the users' channels, the links' gain and the noise power."""
        noise = stored_noise if self.noise_power is None else self.noise_power
        user_peak, link_peak = (float(np.abs(h).max()) for h in (channels.users, links))
        if link.is_set and (noise is not None or self.link_gain_db is not None):
            raise InputError(
                f"link.* is for channels that are path gains, but {self._origin} already has its "
                "levels: change them with site.noise_power and site.link_gain_db"
            )
        if noise is not None:
            return 1.0, Levels(self.link_gain_db or 0.0, noise)
        scale = 1.0
        if link.is_set or max(user_peak, link_peak) < STRONGEST_PATH_GAIN:
            levels = link.levels(channels.subcarriers)
        else:
            # The authors' H12 is relative to the strongest user entry, whatever the users' units.
            scale = 1 / user_peak if user_peak < STRONGEST_PATH_GAIN else 1.0
            if link_peak > scale * user_peak and self.link_gain_db is None:
                raise InputError(
                    f"{self._origin} has no noise_power, and its channels are too strong to be "
                    "path gains: set site.noise_power, in the channels' units"
                )
            levels = PAPER_LEVELS._replace(
                noise_power=PAPER_LEVELS.noise_power * (scale * user_peak) ** 2
            )
        if self.link_gain_db is not None:
            levels = levels._replace(link_gain_db=self.link_gain_db)
        if not link.is_set and max(user_peak, link_peak) >= STRONGEST_PATH_GAIN:
            log.warning(
                f"{self._origin} holds normalized channels and no noise_power: taking the paper's "
                f"levels, site.noise_power={levels.noise_power:.3g} and site.link_gain_db="
                f"{levels.link_gain_db:g}, with a strongest user entry of {scale * user_peak:.3g}"
            )
        return scale, levels


def _stored_site(arrays: dict[str, Any], path: Path) -> Site:
    try:
        return site_from_arrays(arrays, path)
    except InputError as error:
        if " lacks " not in str(error) and "_channels must have shape" not in str(error):
            raise
        raise InputError(
            f"{error}\nIf these are plain arrays rather than a site file, add "
            "site.users=user_channels"
        ) from None


def _files_in(folder: Path) -> list[Path]:
    files = [f for f in sorted(folder.iterdir()) if f.suffix.lower() in SUFFIXES]
    if any(f.name.endswith("params.mat") for f in files) or (folder / "params.json").exists():
        raise InputError(f"{folder} looks like a DeepMIMO scenario: read it with site=deepmimo")
    if not files:
        raise InputError(f"{folder} is a folder with no .npz, .npy or .mat file")
    return [file for file in files if not file.name.startswith(".")]


def _references(name: str, value: Any) -> list[str]:
    references = [] if value is None else value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(reference, str | Path) for reference in references):
        raise InputError(f"site.{name} needs names of files or variables, not {value}")
    return [str(reference) for reference in references]
