"""Plain-text tables."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxbeam.evaluation.figures import SIR_CAP_DB, Scores
from jaxbeam.files import spreadsheet_text, write_text

_COLUMNS = {
    "rate": ("rate (bit/s/Hz)", ".2f"),
    "worst_bs_rate": ("worst BS", ".2f"),
    "rate_p10": ("10th pct.", ".2f"),
    "sir_avg_median_db": ("SIR avg (dB)", ".1f"),
    "sir_min_median_db": ("SIR min (dB)", ".1f"),
    "share_above_80db": ("above 80 dB", ".0%"),
    "gain_vs_egc_db": ("gain vs EGC (dB)", ".1f"),
}


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Aligned columns: the first to the left, the rest to the right."""
    lines = [list(map(str, line)) for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def records_table(
    records: Sequence[Mapping[str, Any]], columns: Mapping[str, tuple[str, str]]
) -> str:
    """`columns` gives each key's heading and format. Keys that the records lack are left out."""
    shown = {key: column for key, column in columns.items() if key in records[0]}
    rows = [[format(record[key], spec) for key, (_, spec) in shown.items()] for record in records]
    return text_table([heading for heading, _ in shown.values()], rows)


def with_spread(mean: float, std: float, spec: str, several_seeds: bool) -> str:
    return f"{mean:{spec}} ± {std:{spec}}" if several_seeds else f"{mean:{spec}}"


def score_table(codebooks: Mapping[str, Scores]) -> str:
    """One row a codebook, with the standard deviation over seeds where there are several."""
    rows = []
    for label, scores in codebooks.items():
        figures, several = scores.all_figures, len(scores.per_seed) > 1
        mean, std = figures.mean, figures.std
        cells = (
            with_spread(mean[name], std[name], spec, several)
            for name, (_, spec) in _COLUMNS.items()
        )
        rows.append([label, *cells])
    table = text_table(["codebook", *(title for title, _ in _COLUMNS.values())], rows)
    bound = mean["rate_upper_bound"]
    notes = f"SIRs are medians over users. With no interference, EGC would give {bound:.2f}."
    if "tr38858" in codebooks:
        notes += "\ntr38858 has its own 12 beams, however many the others have."
    if len(scores.per_bs[0]) == 1:
        notes += f"\nA lone BS hears no neighbour, so its SIRs are at the cap of {SIR_CAP_DB:g} dB."
    if idle := [str(k) for k, own in enumerate(scores.per_bs[0]) if own is None]:
        notes += f"\nBSs with no users are not scored, but still transmit: {', '.join(idle)}"
        notes += " in the first seed." if several else "."
    return f"{table}\n{notes}"


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    stream = io.StringIO()
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[list[Any]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    csv.writer(stream).writerows(map(spreadsheet_text, line) for line in lines)
    write_text(path, stream.getvalue())
