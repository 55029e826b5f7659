"""`evaluate` and `export` between sites that number their antennas differently."""

from dataclasses import replace

import numpy as np
import pytest
from support import call_command

from jaxbeam import (
    Codebook,
    FileSite,
    Hardware,
    Site,
    Street,
    evaluate,
    export_codebook,
    import_codebook,
    save_site,
)
from jaxbeam.cli.numbering import Numbering, numbering_of_site

INDEX = np.random.default_rng(0).integers(0, 8, (1, 2, 4, 8))
QUICK = "agent=local_search", "probes=100", "beams=2", "wandb.mode=disabled", "plots=false"
PANELS = "site.user_spacing=9", "site.rows=2", "antennas=8"
DOWN = [4, 0, 5, 1, 6, 2, 7, 3]  # jaxbeam's numbers of a 2 × 4 panel's elements, down its columns


def printed_scores(capsys, *overrides):
    call_command("evaluate", *overrides)
    row = next(row for row in capsys.readouterr().out.splitlines()[::-1] if "codebook" in row)
    return [float(cell.rstrip("%")) for cell in row.split()[1:]]


def printed_gain(capsys, *overrides):
    return printed_scores(capsys, *overrides)[-1]


def test_a_site_with_rays_may_have_another_order(tmp_path, capsys):
    street, codebook = Street(user_spacing=9, rows=2).build(antennas=8), Codebook(INDEX, 3)
    arrays = street.scene.arrays
    arrays = arrays._replace(positions=arrays.positions[:, DOWN])
    save_site(Site.from_scene(street.scene.replace(arrays=arrays)), tmp_path / "a.npz")
    expected = pytest.approx(evaluate(street, codebook).mean["gain_vs_egc_db"], abs=0.06)
    site = f"codebook={tmp_path}/x.npy", "site=file", f"site.path={tmp_path}/a.npz"
    for order in "down_columns", "along_rows":
        export_codebook(codebook, tmp_path / "x.npy", element_order=order, rows=2)
        assert printed_gain(capsys, *site, f"element_order={order}") == expected
    call_command("evaluate", *site, "element_order=along_rows", "rows=4")
    assert "rows=4, but the site has rows=[2, 2]" in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_knows_its_order(tmp_path, capsys):
    street = Street(user_spacing=9, rows=2).build(antennas=8)
    links = street.bs_channels[:, :, DOWN][..., DOWN]
    down = Site(street.user_channels[..., DOWN], links, street.noise_power)
    save_site(down, tmp_path / "down.npz")
    declared = "site.rows=2", "site.element_order=down_columns", "site.rolls_deg=[180]"
    site = "site=file", f"site.path={tmp_path}/down.npz"
    call_command("train", *site, *declared, *QUICK, f"out={tmp_path}/run")
    run, learned = f"codebook={tmp_path}/run", import_codebook(tmp_path / "run")
    expected = pytest.approx(evaluate(down, learned).mean["gain_vs_egc_db"], abs=0.06)
    assert printed_gain(capsys, run, "element_order=down_columns") == expected
    assert printed_gain(capsys, run, *PANELS) == expected
    for order, numbers in (None, range(8)), ("down_columns", range(8)), ("along_rows", DOWN):
        stated = [f"element_order={order}"] if order else []
        call_command("export", run, f"out={tmp_path}/{order}.npz", *stated)
        written = import_codebook(tmp_path / f"{order}.npz").phase_index
        np.testing.assert_array_equal(written[..., numbers], learned.phase_index)


def test_a_declared_order_holds_for_a_rolled_panel(tmp_path, capsys):
    street, codebook = Street(user_spacing=9, rows=2).build(antennas=8), Codebook(INDEX, 3)
    save_site(replace(street, scene=None), tmp_path / "a.npz")
    export_codebook(codebook, tmp_path / "x.npy", element_order="down_columns", rows=2)
    site = "site=file", f"site.path={tmp_path}/a.npz", "site.rows=2", "site.rolls_deg=[-90]"
    call_command("evaluate", f"codebook={tmp_path}/x.npy", "element_order=down_columns", *site)
    row = next(row for row in capsys.readouterr().out.splitlines()[::-1] if "codebook" in row)
    assert row.split()[-1] == f"{evaluate(street, codebook).mean['gain_vs_egc_db']:.1f}"


@pytest.fixture
def down_columns(tmp_path):
    """The file of the street of `PANELS`, numbered down its columns."""
    street = Street(user_spacing=9, rows=2).build(antennas=8)
    site = Site(
        street.user_channels[..., DOWN],
        street.bs_channels[:, :, DOWN][..., DOWN],
        street.noise_power,
        element_positions=street.element_positions[:, DOWN],
        bs_azimuths=street.bs_azimuths,
    )
    save_site(site, tmp_path / "down.npz")
    return tmp_path / "down.npz"


@pytest.mark.slow
def test_a_renumbered_run_keeps_each_antennas_shifters(tmp_path, down_columns, capsys):
    run, rough = tmp_path / "run", ("air.shifters=true", "air.phase_error_deg=30")
    call_command("train", *PANELS, *QUICK, *rough, f"out={run}")
    own = pytest.approx(printed_scores(capsys, f"codebook={run}"), rel=0.02)
    other = "site=file", f"site.path={down_columns}"
    for source in run, run / "codebook.npz":
        assert printed_scores(capsys, f"codebook={source}", *other, *rough) == own

    call_command("evaluate", f"codebook={run}", "site.user_spacing=9", "site.rows=4", "antennas=8")
    assert "rows=2, and the site's along_rows with rows=4" in capsys.readouterr().err
    (run / "site.npz").write_bytes(b"cut short")
    call_command("evaluate", f"codebook={run}/codebook.npz", *PANELS)
    assert "element order is not known" in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_has_the_order_of_the_site_that_it_ended_on(tmp_path, down_columns, capsys):
    change = "change=file", f"change.path={down_columns}", "change.at=20"
    call_command("train", *PANELS, *QUICK, *change, f"out={tmp_path}/run")
    run, learned = f"codebook={tmp_path}/run", import_codebook(tmp_path / "run").phase_index
    assert printed_gain(capsys, run, *PANELS) == printed_gain(capsys, run)
    call_command("export", run, f"out={tmp_path}/ours.npz", "source_order=down_columns")
    written = import_codebook(tmp_path / "ours.npz").phase_index
    np.testing.assert_array_equal(written[..., DOWN], learned)


def test_one_bss_codebook_is_renumbered_for_all(tmp_path, capsys):
    export_codebook(
        Codebook(INDEX[:, :1], 3), tmp_path / "x.npy", element_order="up_columns", rows=2
    )
    street, both = Street(user_spacing=9, rows=2).build(antennas=8), Codebook(INDEX[:, [0, 0]], 3)
    printed = printed_gain(
        capsys, f"codebook={tmp_path}/x.npy", "element_order=up_columns", *PANELS
    )
    assert printed == pytest.approx(evaluate(street, both).mean["gain_vs_egc_db"], abs=0.06)


def test_a_streets_rows_are_not_those_of_its_measured_array(tmp_path):
    angles = np.arange(-180, 180, 10)
    header = ",".join(["azimuth_deg", *(f"re{m},im{m}" for m in range(8))])
    table = np.column_stack([angles, np.ones((len(angles), 16))])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=header, comments="")
    street = Street(user_spacing=9, rows=2)
    site = street.build(antennas=8, hardware=Hardware(response=[str(tmp_path / "a.csv"), None]))
    assert numbering_of_site(site, vars(street)).rows == [1, 2]


@pytest.mark.slow
def test_a_list_of_runs_and_a_variable_know_their_order(tmp_path, down_columns, capsys):
    run, site = tmp_path / "run", ("site=file", f"site.path={down_columns}")
    call_command("train", *PANELS, *QUICK, "bs=1", f"out={run}")
    alone = printed_scores(capsys, f"codebook={run}", *site)
    assert printed_scores(capsys, f"codebook=[{run},{run}]", *site) == alone
    learned, out = import_codebook(run).phase_index, (f"out={tmp_path}/x.npz", "overwrite=true")
    for source in f"[{run}]", f"{run}/codebook.npz:phase_index":
        call_command("export", f"codebook={source}", "bits=3", "element_order=down_columns", *out)
        written = import_codebook(tmp_path / "x.npz").phase_index
        np.testing.assert_array_equal(written, learned[..., DOWN])


@pytest.mark.parametrize("roll", [90, 180])
def test_a_rolled_panel_is_numbered_as_its_saved_site(down_columns, roll):
    source = FileSite(str(down_columns), rows=2, element_order="down_columns", rolls_deg=[roll])
    site = source.build()
    declared, saved = numbering_of_site(site, vars(source)), numbering_of_site(site, {})
    assert str(saved) != str(declared) == "down_columns with rows=2"
    assert not declared.differs_from(saved)
    assert not saved.differs_from(declared)


def test_rows_are_compared_bs_by_bs():
    assert Numbering("along_rows", [2, 4]).differs_from(Numbering("along_rows", [4, 2]))
    assert not Numbering("along_rows", [2]).differs_from(Numbering("along_rows", [2, 2]))
