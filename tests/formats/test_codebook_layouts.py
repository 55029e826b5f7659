"""Codebooks for BSs of different sizes, and for arrays that are numbered otherwise."""

import csv

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from support import call_command, complex_normal

from jaxbeam import (
    Codebook,
    FileSite,
    InputError,
    Site,
    Street,
    evaluate,
    export_codebook,
    import_codebook,
    save_site,
)

SUFFIXES = [".mat", ".npy", ".csv", ".npz"]
INDEX = np.random.default_rng(0).integers(8, size=(2, 3, 5, 8))
MIXED = Codebook(INDEX, 3, np.array([2, 8, 4]))


def own_weights(k):
    count = MIXED.antenna_counts[k]
    return np.exp(1j * np.pi * INDEX[:, k, :, :count] / 4) / np.sqrt(count)


@given(
    st.sampled_from(SUFFIXES),
    st.lists(st.integers(1, 3), min_size=2, max_size=3),
    st.tuples(st.integers(1, 2), st.integers(1, 3)),
    st.sampled_from(["along_rows", "along_rows_from_top", "up_columns", "down_columns"]),
)
def test_every_layout_reads_back_exactly(tmp_path_factory, suffix, rows, sizes, order):
    counts = 2 * np.array(rows)
    index = np.random.default_rng(0).integers(8, size=(sizes[0], len(rows), sizes[1], max(counts)))
    index.flat[0] = 1  # .npy holds no resolution
    path = tmp_path_factory.mktemp("export") / f"x{suffix}"
    export_codebook(Codebook(index, 3, counts), path, element_order=order, rows=rows)
    found = import_codebook(path, element_order=order, rows=rows)
    assert found.bits == 3 and found.phase_index.shape == index.shape
    for k, count in enumerate(counts):
        np.testing.assert_array_equal(found.of_bs(k).phase_index[:, 0], index[:, k, :, :count])


def test_other_tools_see_each_bs_own_antennas(tmp_path):
    for suffix in SUFFIXES:
        export_codebook(MIXED, tmp_path / f"x{suffix}")
    matlab, padded = scipy.io.loadmat(tmp_path / "x.mat"), np.load(tmp_path / "x.npy")
    for k, count in enumerate(MIXED.antenna_counts):
        np.testing.assert_allclose(matlab["weights"][0, k][:, :, 0, 1], own_weights(k)[1])
        np.testing.assert_allclose(padded[:, k, :, :count], own_weights(k))
        assert not padded[:, k, :, count:].any()
    first = next(csv.DictReader((tmp_path / "x.csv").read_text().splitlines()))
    assert list(first.values())[4:] == ["2", *map(str, INDEX[0, 0, 0, :2]), *[""] * 6]
    assert np.load(tmp_path / "x.npz")["format_version"] == 2
    call_command("export", f"codebook={tmp_path}/x.csv", f"out={tmp_path}/one.npz", "bs_index=2")
    assert np.load(tmp_path / "one.npz")["format_version"] == 1
    np.testing.assert_allclose(import_codebook(tmp_path / "one.npz").weights[:, 0], own_weights(2))


def test_a_file_for_each_bs_is_padded_as_a_site_needs(tmp_path):
    beams = [complex_normal(np.random.default_rng(0), 5, count) for count in (2, 8)]
    files = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for file, weights in zip(files, beams, strict=True):
        np.save(file, weights.T)
    padded = import_codebook(files, antennas=[2, 8])
    unit = beams[0] / np.linalg.norm(beams[0], axis=1, keepdims=True)
    np.testing.assert_allclose(padded[0, 0], np.pad(unit / 2, [(0, 0), (0, 6)]))
    for antennas in 8, [8, 2]:
        with pytest.raises(InputError, match=r"is for antennas=\[2, 8\], but the site has"):
            import_codebook(files, beams_in="columns", antennas=antennas)


def test_a_lost_cell_is_not_taken_for_a_smaller_array(tmp_path):
    export_codebook(MIXED, path := tmp_path / "x.csv")
    header, first, *rest = path.read_text().splitlines()
    for line, message in (first[:-7] + "," * 6, "an empty cell"), (first + "3", "`antennas`"):
        path.write_text("\n".join([header, line, *rest, ""]))
        with pytest.raises(InputError, match=f"line 2: .*{message}"):
            import_codebook(path)
    with pytest.raises(InputError, match="antenna_counts must be 3 .* largest is 8"):
        Codebook(INDEX, 3, np.array([2, 4, 4]))


def test_a_renumbered_beam_keeps_its_direction_on_sionnas_array(tmp_path):
    direction = np.array([0.25, -0.5])  # along y and z
    ours = np.array([[y, z] for z in (0, 0.5) for y in (0, 0.5, 1, 1.5)])
    sionnas = np.array([[y, z] for y in (-0.75, -0.25, 0.25, 0.75) for z in (0.25, -0.25)])
    steered = Codebook(np.round(8 * ours @ direction).astype(int).reshape(1, 1, 1, 8) % 8, 3)
    export_codebook(steered, tmp_path / "run" / "codebook.npz")

    def gain(name, *overrides):
        call_command("export", f"codebook={tmp_path}/run", f"out={tmp_path / name}", *overrides)
        return abs(np.vdot(np.load(tmp_path / name), np.exp(2j * np.pi * sionnas @ direction))) ** 2

    assert gain("a.npy") < 4
    assert gain("b.npy", "element_order=down_columns", "rows=2") == pytest.approx(8)
    for rows, message in (None, "add rows=R"), (3, "cannot be laid out"), ([2, 2], "rows must"):
        with pytest.raises(InputError, match=message):
            export_codebook(steered, tmp_path / "c.npy", element_order="down_columns", rows=rows)


def test_evaluate_renumbers_with_the_sites_rows(tmp_path, capsys):
    codebook = Codebook(INDEX[:1, :2], 3)
    export_codebook(codebook, tmp_path / "x.npy", element_order="down_columns", rows=2)
    site = ["site.user_spacing=9", "site.rows=2", "antennas=8"]
    call_command("evaluate", f"codebook={tmp_path}/x.npy", "element_order=down_columns", *site)
    expected = evaluate(Street(user_spacing=9, rows=2).build(antennas=8), codebook).mean
    row = next(row for row in capsys.readouterr().out.splitlines()[::-1] if "codebook" in row)
    assert f"{expected['rate']:.2f}" in row and f"{expected['gain_vs_egc_db']:.1f}" in row


@pytest.mark.parametrize("order", ["along_rows", "down_columns", "up_columns", None])
def test_evaluate_renumbers_for_a_site_in_another_order(tmp_path, capsys, order):
    street, codebook = Street(user_spacing=9, rows=2).build(antennas=8), Codebook(INDEX[:1, :2], 3)
    down = [4, 0, 5, 1, 6, 2, 7, 3]
    links = street.bs_channels[:, :, down][..., down]
    save_site(Site(street.user_channels[..., down], links, street.noise_power), tmp_path / "a.npz")
    declared = {"rows": 2, "element_order": "down_columns"}
    save_site(FileSite(str(tmp_path / "a.npz"), **declared).build(), tmp_path / "b.npz")
    export_codebook(codebook, tmp_path / "x.npy", element_order=order or "down_columns", rows=2)
    given = [f"codebook={tmp_path}/x.npy", "site=file"]
    given += [f"element_order={order}", "rows=2"] if order else []  # by default, the site's
    expected = evaluate(street, codebook).mean
    for name, settings in ("a", declared), ("b", {}):
        stated = (f"site.{key}={value}" for key, value in settings.items())
        call_command("evaluate", *given, f"site.path={tmp_path}/{name}.npz", *stated)
        row = next(row for row in capsys.readouterr().out.splitlines()[::-1] if "codebook" in row)
        assert row.split()[1] == f"{expected['rate']:.2f}"
        assert row.split()[-1] == f"{expected['gain_vs_egc_db']:.1f}"


def test_true_weights_of_a_smaller_array_score_as_its_codebook(tmp_path, caplog):
    site = Street(user_spacing=9).build(antennas=[8, 4])
    codebook = Codebook(INDEX[:1, :2], 3, np.array([8, 4]))
    export_codebook(codebook, tmp_path / "x.npy")
    for weights in np.load(tmp_path / "x.npy"), codebook.weights:
        assert evaluate(site, weights).mean == pytest.approx(evaluate(site, codebook).mean)
    assert "norms" not in caplog.text


def test_only_a_csvs_phase_columns_are_antennas(tmp_path):
    def imported(contents):
        (tmp_path / "c.csv").write_text(contents)
        return import_codebook(tmp_path / "c.csv", bits=3).phase_index[0, 0].tolist()

    assert imported("beam,phase_0,phase_1,amp_0,amp_1\n0,6,5,1,1\n1,2,3,1,1\n") == [[6, 5], [2, 3]]
    assert imported("bits,code_0,code_1\n3,6,5\n3,2,3\n") == [[6, 5], [2, 3]]
    with pytest.raises(InputError, match="re_N and im_N"):
        imported("beam,re_0,im_0,re_1,im_1\n0,1,0,0,1\n1,0,1,1,0\n")


@pytest.mark.parametrize(
    ("above", "indexed"), [("0,1,2,3", False), (",0,1,2,3", True), ("# 0,2,4,6", False)]
)
def test_a_first_line_of_numbers_that_is_no_beam_is_left_out(above, indexed, tmp_path, caplog):
    index = INDEX[0, 0, :, :4]
    rows = np.c_[np.arange(5), np.pi / 4 * index][:, 1 - indexed :]
    np.savetxt(path := tmp_path / "x.csv", rows, delimiter=",", header=above, comments="")
    found = import_codebook(path, bits=3, beams_in="rows")
    np.testing.assert_array_equal(found.phase_index[0, 0], index)
    assert "x.csv" in caplog.text


def test_a_filtered_frames_index_and_bits_are_no_antennas(tmp_path):
    (tmp_path / "x.csv").write_text(",bits,a0,a1\n0,3,1,2\n2,3,4,5\n5,3,0,7\n")
    assert import_codebook(tmp_path / "x.csv").phase_index.ravel().tolist() == [1, 2, 4, 5, 0, 7]


@pytest.mark.parametrize(
    ("header", "beams_in", "shape"),
    [("antenna_0,antenna_1,angle", None, (4, 2)), ("b0,b1,omni", "columns", (3, 4))],
)
def test_a_column_beside_numbered_antennas_is_no_phase(header, beams_in, shape, tmp_path):
    (tmp_path / "x.csv").write_text(header + "\n1,2,3\n4,5,6\n0,7,1\n2,2,5\n")
    found = import_codebook(tmp_path / "x.csv", 3, beams_in, shape[1])
    assert found.phase_index.shape[2:] == shape


def test_a_header_that_is_one_name_short_is_pointed_out(tmp_path, caplog):
    (tmp_path / "x.csv").write_text("beam a0 a1\n1 0 2 1\n2 1 3 3\n")
    import_codebook(tmp_path / "x.csv", 3)
    assert "which has no name" in caplog.text


def _csv(folder, header, rows):
    with (folder / "c.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows([header, *rows])
    return folder / "c.csv"


@pytest.mark.parametrize("order", [sorted(range(12), key=str), range(11, -1, -1)])
@pytest.mark.parametrize("name", ["antenna_{}", "ps{}", "ant-{}", "rf2_ch{}_3bit"])
@pytest.mark.parametrize("told", [{"beams_in": "rows"}, {"antennas": 12}])
def test_antennas_go_by_their_numbers(tmp_path, order, name, told):
    codes = INDEX.reshape(-1, 12)
    file = _csv(tmp_path, [name.format(m) for m in order], codes[:, order])
    np.testing.assert_array_equal(import_codebook(file, 3, **told).phase_index[0, 0], codes)


def test_gains_beside_the_phases_are_no_antennas(tmp_path, caplog):
    file = _csv(tmp_path, ["gain_0", "phase_0", "gain_1", "phase_1"], [[1, 2, 1, 3], [1, 4, 1, 5]])
    assert import_codebook(file, 3, "rows").phase_index[0, 0].tolist() == [[2, 3], [4, 5]]
    assert "Left out the columns ['gain_0', 'gain_1']" in caplog.text


def test_antennas_of_two_names_are_pointed_out(tmp_path, caplog):
    file = _csv(tmp_path, ["beam", "theta0", "ant2", "ant1"], [[0, 1, 3, 2]])
    assert import_codebook(file, 3).phase_index.ravel().tolist() == [1, 2, 3]
    assert "thetaN and antN" in caplog.text


def test_beams_keep_the_order_of_their_columns(tmp_path):
    file = _csv(tmp_path, ["beam_2", "beam_0", "beam_1"], codes := INDEX[0, 0, :, :3])
    np.testing.assert_array_equal(import_codebook(file, 3, "columns").phase_index[0, 0], codes.T)


def test_an_unused_column_is_no_gap_in_a_beam(tmp_path):
    header, rows = ["beam", "a0", "a1", "note"], [[0, 1, 2, ""], [1, 3, 4, ""]]
    codes = import_codebook(_csv(tmp_path, header, rows), 3).phase_index[0, 0]
    assert codes.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match="empty cell"):
        import_codebook(_csv(tmp_path, header, [[0, 1, 2, 7], [1, 3, 4]]), 3)


def test_a_first_row_that_counts_is_codes_with_a_note(tmp_path, caplog):
    codebook = import_codebook(_csv(tmp_path, range(8), INDEX[0, 0]), 3, "rows")
    assert codebook.phase_index.shape[2] == 6 and "If it is a header" in caplog.text
