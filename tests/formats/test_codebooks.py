"""Codebooks out to other tools, and back in."""

import csv
import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from site_files import save_v73
from support import call_command, complex_normal, random_site

from jaxbeam.codebook import Codebook, save_codebook
from jaxbeam.errors import InputError
from jaxbeam.evaluation.metrics import evaluate
from jaxbeam.formats.codebooks import export_codebook, import_codebook
from jaxbeam.sites.storage import load_site, save_site

INDEX = np.random.default_rng(0).integers(8, size=(2, 3, 5, 4))
CODEBOOK = Codebook(INDEX, 3)
WEIGHTS = np.exp(1j * np.pi * INDEX / 4) / 2


@pytest.fixture
def run(tmp_path):
    save_codebook(CODEBOOK, tmp_path / "run" / "codebook.npz")
    save_site(random_site(bs=3), tmp_path / "run" / "site.npz")
    return tmp_path / "run"


def printed_rate(capsys):
    lines = capsys.readouterr().out.splitlines()
    _header, row = (line for line in lines if line.lower().startswith("codebook"))
    return float(row.split()[1])


@given(
    st.sampled_from([".mat", ".npy", ".csv", ".npz"]),
    st.tuples(*[st.integers(1, 3)] * 4),
    st.integers(1, 8),
)
def test_every_format_reads_back_exactly(tmp_path_factory, suffix, shape, bits):
    index = np.random.default_rng(0).integers(2**bits, size=shape)
    index.flat[0] = 1  # .npy holds no resolution, so the finest step has to occur
    path = tmp_path_factory.mktemp("export") / f"mes faisceaux{suffix}"
    export_codebook(Codebook(index, bits), path)
    found = import_codebook(path)
    assert found.bits == bits
    np.testing.assert_array_equal(found.phase_index, index)


@pytest.mark.parametrize("suffix", [".mat", ".npy", ".csv", ".npz"])
def test_one_beam_on_one_antenna_reads_back(tmp_path, suffix):
    export_codebook(Codebook(np.array([[[[3]]]]), 2), tmp_path / f"one{suffix}")
    found = import_codebook(tmp_path / f"one{suffix}")
    assert (found.bits, found.phase_index.tolist()) == (2, [[[[3]]]])


def test_other_tools_see_the_documented_layouts(run, tmp_path):
    for name in ("x.mat", "x.npy", "x.csv"):
        call_command("export", f"codebook={run}", f"out={tmp_path / name}")
    matlab = scipy.io.loadmat(tmp_path / "x.mat")
    np.testing.assert_allclose(np.exp(1j * matlab["beams"][:, :, 2, 1]) / 2, WEIGHTS[1, 2])
    np.testing.assert_allclose(matlab["weights"][:, :, 2, 1], WEIGHTS[1, 2])
    assert (matlab["beams"].min(), matlab["beams"].max()) == (-0.75 * np.pi, np.pi)
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), WEIGHTS)
    last = list(csv.DictReader((tmp_path / "x.csv").read_text().splitlines()))[-1]
    codes = {f"antenna_{m}": str(code) for m, code in enumerate(INDEX[1, 2, 4])}
    assert last == {"seed": "1", "bs": "2", "beam": "4", "bits": "3", **codes}


def test_one_bs_is_exported_as_the_authors_matrix(run, tmp_path, capsys):
    arguments = [f"codebook={run}", f"out={tmp_path}/x.mat", "seed_index=1", "bs_index=2"]
    call_command("export", *arguments)
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "x.mat")["phase_index"], INDEX[1, 2])
    for extra, message in ([], "exists"), (["overwrite=true", "bs_index=3"], "between 0 and 2"):
        with pytest.raises(SystemExit):
            call_command("export", *arguments, *extra)
        assert message in capsys.readouterr().err


def test_evaluate_scores_exports_and_runs_alike(run, tmp_path, capsys):
    expected = evaluate(load_site(run / "site.npz"), WEIGHTS).mean["rate"]
    call_command("evaluate", f"codebook={run}")
    assert printed_rate(capsys) == pytest.approx(expected, abs=0.006)
    for name in ("x.mat", "x.npy", "x.csv"):
        export_codebook(CODEBOOK, tmp_path / name)
        site = ["site=file", f"site.path={run}/site.npz"]
        call_command("evaluate", f"codebook={tmp_path / name}", *site)
        assert printed_rate(capsys) == pytest.approx(expected, abs=0.006)
    with pytest.raises(SystemExit):
        call_command("evaluate", f"codebook={run}", "site.user_spacing=9")
    assert "the site has bs=2" in capsys.readouterr().err


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_one_file_a_bs_in_single_precision_is_snapped_to_its_levels(tmp_path, save):
    files = [tmp_path / f"bs{k}.mat" for k in range(3)]
    for file, index in zip(files, INDEX[0], strict=True):
        save(file, {"beams": np.float32(index * np.pi / 4 - 2 * np.pi)})
    found = import_codebook(files)
    assert found.bits == 3
    np.testing.assert_array_equal(found.phase_index, INDEX[:1])


def test_unquantized_beams_are_kept_at_unit_norm_or_rounded(tmp_path):
    beams = np.exp(1j * (INDEX[0, 0, :4] * np.pi / 4 + 0.1))
    scipy.io.savemat(tmp_path / "steer.mat", {"W_UPA": beams.T})
    np.testing.assert_allclose(import_codebook(tmp_path / "steer.mat")[0, 0], beams / 2)
    rounded = import_codebook(tmp_path / "steer.mat", bits=3)
    np.testing.assert_array_equal(rounded.phase_index[0, 0], INDEX[0, 0, :4])


def test_a_bare_matrix_needs_its_orientation_only_if_square(tmp_path):
    np.save(tmp_path / "wide.npy", WEIGHTS[0, 0].T)
    np.testing.assert_allclose(
        import_codebook(tmp_path / "wide.npy", antennas=4).weights, WEIGHTS[:1, :1]
    )
    with pytest.raises(InputError, match="4 x 5"):
        import_codebook(tmp_path / "wide.npy")
    np.save(tmp_path / "square.npy", WEIGHTS[0, 0, :4].T)
    with pytest.raises(InputError, match="square.npy.* beams_in=rows or beams_in=columns"):
        import_codebook(tmp_path / "square.npy", antennas=4)
    found = import_codebook(tmp_path / "square.npy", beams_in="columns")
    np.testing.assert_array_equal(found.phase_index[0, 0], INDEX[0, 0, :4])


def test_bare_codes_need_their_bits(tmp_path):
    np.savetxt(tmp_path / "codes.csv", INDEX[0, 0], fmt="%d", delimiter=";")
    with pytest.raises(InputError, match="codes.csv holds whole numbers.*bits=B"):
        import_codebook(tmp_path / "codes.csv", antennas=4)
    with pytest.raises(InputError, match=r"must lie in 0\.\.3"):
        import_codebook(tmp_path / "codes.csv", bits=2, antennas=4)
    found = import_codebook(tmp_path / "codes.csv", bits=3, antennas=4)
    np.testing.assert_array_equal(found.phase_index, INDEX[:1, :1])


def test_a_csv_survives_a_spreadsheet_but_not_a_lost_row_or_cell(tmp_path):
    path = tmp_path / "x.csv"
    export_codebook(CODEBOOK, path)
    header, *rows = path.read_text().replace(",", ";").splitlines()
    path.write_text("\r\n".join(["Codes;;", header.upper(), ";;;", *rows[::-1]]), "utf-8-sig")
    np.testing.assert_array_equal(import_codebook(path).phase_index, INDEX)
    for damaged, message in (
        (rows[:-1], "truncated or repeats"),
        ([rows[0][:-1], *rows[1:]], "line 2"),
    ):
        path.write_text("\n".join([header, *damaged]))
        with pytest.raises(InputError, match=f"x.csv.*{message}"):
            import_codebook(path)


def test_a_variable_is_chosen_by_name(tmp_path):
    path = tmp_path / "two.mat"
    scipy.io.savemat(
        path, {"F": WEIGHTS[0, 0], "H": complex_normal(np.random.default_rng(0), 4, 9)}
    )
    with pytest.raises(InputError, match=r"two.mat:NAME(.|\n)*two.mat:F"):
        import_codebook(path)
    np.testing.assert_array_equal(
        import_codebook(f"{path}:F", antennas=4).phase_index, INDEX[:1, :1]
    )


@pytest.mark.parametrize(
    ("name", "rate"), [("Learned_codebook", 5.17), ("steering_codebook_ant_16_size_16", 1.67)]
)
def test_the_authors_codebooks_score_as_the_reference_scorer_does(shared, capsys, name, rate):
    codebook = shared / "formats" / "authors" / f"{name}.mat"
    call_command(
        "evaluate", f"codebook={codebook}", "site=file", f"site.path={shared}/sites/o1.npz"
    )
    assert printed_rate(capsys) == rate


@pytest.mark.slow
def test_an_unquantized_codebook_gets_metrics_and_plots(tmp_path, street):
    beams = complex_normal(np.random.default_rng(0), 5, 8)
    np.save(tmp_path / "w.npy", beams)
    save_site(street, tmp_path / "site.npz")
    site = ["site=file", f"site.path={tmp_path}/site.npz"]
    call_command("evaluate", f"codebook={tmp_path}/w.npy", *site, f"out={tmp_path}/out")
    expected = evaluate(street, beams / np.linalg.norm(beams, axis=1, keepdims=True)).mean["rate"]
    assert json.loads((tmp_path / "out/metrics.json").read_text())["rate"] == pytest.approx(
        expected
    )
    assert list((tmp_path / "out").rglob("*.png"))
