"""`site=file`: a site read from the user's own arrays. See docs/arrays.md."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.arguments import checked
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
from jaxbeam.radio.panels import Panel
from jaxbeam.sites.deepmimo.generated import Generated
from jaxbeam.sites.fixed_codebooks import site_panel
from jaxbeam.sites.hardware import IDEAL, Hardware
from jaxbeam.sites.link_budget import DEFAULT_BUDGET, LinkBudget
from jaxbeam.sites.padding import pad_antennas
from jaxbeam.sites.plain.band import choose_tones, read_band
from jaxbeam.sites.plain.channels import Channels, Hints, Tone, read_channels, reciprocity
from jaxbeam.sites.plain.generated import generated_channels
from jaxbeam.sites.plain.geometry import element_positions
from jaxbeam.sites.plain.levels import choose_levels, with_levels
from jaxbeam.sites.plain.variables import infer_links, infer_users, named, with_delays
from jaxbeam.sites.settings import Antennas
from jaxbeam.sites.site import Site, antennas_of_each, check_sizes
from jaxbeam.sites.storage import FORMAT_VERSION, PLAIN_KEYS, site_from_arrays
from jaxbeam.sites.traced import per_bs

_STORED_KEYS = [key for key in PLAIN_KEYS if not key.endswith("_channels")]
_GEOMETRY = ("azimuths_deg", "rows", "spacing", "element_order", "tilts_deg", "rolls_deg")
_LEVELS = ("noise_power", "link_gain_db", "transmit_conjugate", "missing_links")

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
    rows: Any = 1  # this and the next are one number, or one for each BS
    spacing: Any = 0.5
    element_order: str = "along_rows"  # or down_columns, as in Sionna; see radio/panels.py
    tilts_deg: list[float] | None = None
    rolls_deg: list[float] | None = None
    subcarriers: int | None = None  # that share the power, as in DeepMIMO's channels
    tones: int = 16  # the most that are kept of a wideband file
    tone_spacing_mhz: float | None = None  # by default the file's, or a share of the bandwidth

    @checked
    def build(
        self,
        bs: int | None = None,
        antennas: Antennas = None,
        hardware: Hardware = IDEAL,
        link: LinkBudget = DEFAULT_BUDGET,
    ) -> Site:
        self._validate(hardware)
        path = Path(self.path or "").expanduser()
        files = [] if self.path is None else _files_in(path) if path.is_dir() else [path]
        contents = {file: read_contents(file) for file in files}
        site = None if link.is_set else self._stored_site(path, contents.get(path, {}))
        if site is None:
            site = self._site(self._channels(contents, bs, antennas), link)
            _warn_of_unread_rays(contents)
        check_sizes(site, bs, antennas, self._origin)
        if site.element_gains is not None and hardware != IDEAL:
            log.warning(
                f"{self._origin} already holds errors of its elements, and hardware.* can only add "
                "to them. To replace them, give the settings that the site was built with."
            )
        said = self._without(tuple(name for name in _GEOMETRY if getattr(self, name) is None))
        return hardware.impair(site if said == self._without(_GEOMETRY) else said._described(site))

    def _without(self, settings: tuple[str, ...]) -> "FileSite":
        return replace(self, **{name: getattr(FileSite, name) for name in settings})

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
        counts = antennas_of_each(site)
        elements = element_positions(
            counts, self.rows, self.spacing, np.stack(angles, axis=-1), self.element_order
        )
        described = replace(site, element_positions=elements, bs_azimuths=azimuths)
        if site.element_positions is not None and (self.rows, self.spacing) == (1, 0.5):
            own = (site_panel(site, k).offsets for k in range(site.bs))
            if not all(np.allclose(x, Panel.row(len(x)).offsets, atol=0.1) for x in own):
                log.warning(
                    f"The settings replace all of the geometry in {self._origin}, so each array is "
                    "now taken for one half-wavelength row: add site.rows and site.spacing"
                )
        return described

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
        check_range("site.tones", self.tones, 1, 2**16)
        if self.subcarriers is not None:
            check_range("site.subcarriers", self.subcarriers, 1)
        if self.tone_spacing_mhz is not None:
            check_range("site.tone_spacing_mhz", self.tone_spacing_mhz, 1e-6, 1e5)
        if self.noise_power is not None:
            check_range("site.noise_power", self.noise_power, 1e-100)
        if self.link_gain_db is not None:
            check_range("site.link_gain_db", self.link_gain_db, -200, 200)

    def _stored_site(self, path: Path, contents: dict[str, Any]) -> Site | None:
        """A site file is used as stored, unless an override says how to read it."""
        in_format = path.suffix.lower() == ".npz" and "user_channels" in contents
        if in_format and self._without(_GEOMETRY) == FileSite(self.path):
            return _site_file(contents, path)
        if in_format and self._without(_GEOMETRY + _LEVELS) == FileSite(self.path):
            with suppress(InputError):  # plain arrays may have the format's names
                site = site_from_arrays(contents, path)
                if self.transmit_conjugate not in (None, site.transmit_conjugate):
                    if "format_version" in contents and site.bs > 1:
                        log.warning(
                            f"{path} was saved with the other transmit_conjugate. If its source "
                            "had links in one direction only, the reverse ones are now wrong: "
                            "give the setting with that source instead."
                        )
                    site = replace(site, transmit_conjugate=self.transmit_conjugate)
                return with_levels(site, self.noise_power, self.link_gain_db)
        return None

    def _channels(
        self, contents: dict[Path, dict[str, Any]], bs: int | None, antennas: Antennas
    ) -> Channels:
        for file, variables in contents.items():
            if self.users is None and (dataset := Generated.find(file, variables)):
                if len(contents) > 1:
                    raise InputError(f"{file} is a whole DeepMIMO dataset: give it as site.path")
                levels_open = self.noise_power is None and self.subcarriers is None
                return generated_channels(dataset, self.subcarrier, levels_open)
        pool = join_named_parts([v for item in contents.items() for v in variables_in(*item)])
        pool = with_delays(pool)
        users = [self._resolve(name, pool, "users") for name in _references("users", self.users)]
        links = [self._resolve(name, pool, "links") for name in _references("links", self.links)]
        unused = [v for v in pool if str(v) not in map(str, users + links)]
        users = users or infer_users(unused, self._origin)
        if self.links is None:
            links = infer_links([variable for variable in unused if variable not in users], users)
        stored = {v.name: v.values for v in pool if v.name in [*_STORED_KEYS, "format_version"]}
        check_format_version(self._origin, stored, FORMAT_VERSION)
        stored.pop("format_version", None)
        if users[0].name == "user_channels":  # the site format has a default of its own
            stored.setdefault("transmit_conjugate", np.array(False))
        if np.size(stored.get("antenna_counts", ())) == 1:  # the channels' shapes say as much
            del stored["antenna_counts"]
        for key in {"bs_azimuths", "antenna_counts"} & stored.keys():
            stored[key] = stored[key].ravel()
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
        return read_channels(users, links, hints, stored)

    def _resolve(self, reference: str, pool: list[Variable], role: str) -> Variable:
        file, name = split_reference(reference)
        if file.suffix.lower() not in SUFFIXES:
            return named(pool, reference, self.path or f"site.{role} without site.path")
        beside = Path(self.path or "").expanduser() / file
        file = beside if beside.is_file() else file
        # Its delays may lie in another file of the folder.
        timed = {str(variable): variable for variable in pool if variable.delays is not None}
        variables = [timed.get(str(v), v) for v in with_delays(read_variables(file))]
        if name is not None:
            return named(variables, name, file)
        found = infer_users(variables, str(file)) if role == "users" else infer_links(variables, [])
        if len(found) == 1 or len(variables) == 1:
            return (found or variables)[0]
        raise InputError(
            f"{file}: choose an array for site.{role} by writing {file}:NAME. "
            f"Found:{listing(variables)}"
        )

    def _site(self, channels: Channels, link: LinkBudget) -> Site:
        channels = replace(channels, subcarriers=self.subcarriers or channels.subcarriers)
        stored, narrow = dict(channels.stored), channels.read(self.subcarrier, 0.0)
        if not any(users.any() for users in narrow.users):
            raise InputError(f"{self._origin}: no user is reachable: every user channel is zero")
        self._check_links(narrow, channels.from_sionna)
        if self.transmit_conjugate is not None:
            stored["transmit_conjugate"] = self.transmit_conjugate
        if "transmit_conjugate" not in stored:
            stored["transmit_conjugate"] = self._convention(narrow, channels.from_sionna)
        conjugate = np.any(stored["transmit_conjugate"])
        noise = stored.pop("noise_power", None)
        noise = noise if self.noise_power is None else self.noise_power
        user_scale, levels = choose_levels(
            narrow, noise, self.link_gain_db, link, channels.subcarriers, self._origin
        )
        gain = 10 ** (levels.link_gain_db / 20)
        if stored.get("link_paths") is not None:
            stored["link_paths"] = stored["link_paths"] * gain
        stored.setdefault("antenna_counts", np.array([users.shape[1] for users in narrow.users]))

        def padded(tone: Tone) -> tuple[np.ndarray, np.ndarray]:
            # A link that was saved in one direction is reciprocal.
            back = {(q, k): h.T if conjugate else h.T.conj() for (k, q), h in tone.links.items()}
            users, links, _ = pad_antennas(tone.users, back | tone.links)
            return users * user_scale, links * gain

        try:
            site = Site(*padded(narrow), levels.noise_power, **stored)
        except InputError as error:
            raise InputError(f"{self._origin}: {error}") from None
        spacing = self.tone_spacing_mhz and 1e6 * self.tone_spacing_mhz
        tones = choose_tones(channels, self.subcarrier, self.tones, spacing, link.bandwidth_hz)
        if len(tones) < 2:
            return site
        try:
            band = read_band(site, tones, lambda *at: padded(channels.read(*at)), self._origin)
        except InputError as error:
            log.warning(f"Only one tone is kept, so the site is narrowband: {error}")
            return site
        return replace(site, wideband=band)

    def _convention(self, tone: Tone, from_sionna: bool) -> bool:
        """`transmit_conjugate`. What the links show counts for more than the arrays' shape."""
        shown = reciprocity(tone.links)
        if shown is None and from_sionna and tone.links and self.axes is not None:
            log.warning(
                f"The axes of {self._origin} are Sionna's, and so site.transmit_conjugate=true. "
                "If its links follow the paper's convention, set that to false"
            )
        return from_sionna if shown is None else shown

    def _check_links(self, tone: Tone, from_sionna: bool) -> None:
        bs = len(tone.users)
        missing = [p for p in permutations(range(bs), 2) if not {p, p[::-1]} & tone.links.keys()]
        if not missing or self.missing_links == "zero":
            return
        if from_sionna and not tone.links:  # one call of Sionna cannot have made them
            log.warning(
                f"{self._origin} holds Sionna's channels to users only, so its {bs} BSs do not "
                "interfere. To add that, trace again with the BSs as receivers, and give the "
                "result as site.links"
            )
            return
        k, q = missing[0]
        raise InputError(
            f"{self._origin} has {bs} BSs but no BS-to-BS link between BS {k} and BS {q} "
            "(counted from 0): name the links with site.links, or add "
            "site.missing_links=zero to leave out their interference. With DeepMIMO's "
            "paths, site=deepmimo site.missing_links=line_of_sight makes the links"
        )


def _warn_of_unread_rays(contents: dict[Path, dict[str, Any]]) -> None:
    for file, arrays in contents.items():
        if any(name.startswith(("scene_", "wideband_")) for name in arrays):
            log.warning(
                f"{file} is read as plain arrays, without its rays or tones. To keep them, "
                "give the file itself as site.path, and no setting but its levels and geometry"
            )


def _site_file(arrays: dict[str, Any], path: Path) -> Site:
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
