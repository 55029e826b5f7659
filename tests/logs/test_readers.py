"""Every way to keep one log gives the same readings, or a message that names the cause."""

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from jaxbeam import InputError, ReadingLog, read_log

_rng = np.random.default_rng(0)
CODES = _rng.integers(8, size=(6, 4))
WEIGHTS = np.exp(2j * np.pi * CODES / 8)
DBM = _rng.uniform(-90, -60, (3, 6)).round(2)
DBM[1, 2] = DBM[:, 5] = np.nan  # one gap, and a beam that nobody was read on
WATTS = 10 ** (DBM / 10 - 3)


def text(matrix, header=None, labels=None, mark=","):
    rows = [
        ["" if cell != cell else str(cell) for cell in row] for row in np.asarray(matrix).tolist()
    ]
    rows = [[*own, *row] for own, row in zip(labels or [[]] * len(rows), rows, strict=True)]
    return "".join(mark.join(row) + "\n" for row in [header] * bool(header) + rows)


def numbered(name, count=4):
    return [name.format(m + 1) for m in range(count)]


def stored(folder, name, contents):
    if isinstance(contents, dict):
        scipy.io.savemat(path := folder / f"{name}.mat", contents)
    elif isinstance(contents, np.ndarray):
        np.save(path := folder / f"{name}.npy", contents)
    else:
        (path := folder / f"{name}.csv").write_bytes(
            contents if isinstance(contents, bytes) else contents.encode()
        )
    return path


def read(folder, beams=None, powers=None, **settings):
    beams = text(45 * CODES) if beams is None else beams
    powers = text(DBM) if powers is None else powers
    files = {"beams": stored(folder, "beams", beams), "powers": stored(folder, "powers", powers)}
    return read_log(**files, **settings)


BEAM_FILES = {
    "codes": (text(CODES), {"code_bits": 3}),
    "codes under savetxt's header": ("# 0,1,2,3\n" + text(CODES), {"code_bits": 3}),
    "radians": (text(np.angle(WEIGHTS)), {}),
    "unwrapped degrees": (text(45.0 * CODES - 720 * np.arange(4)), {}),
    "unwrapped radians": (text(np.pi / 4 * CODES + 2 * np.pi), {"phases": "radians"}),
    "labels": (
        text(
            45 * CODES, ["Label", "Angle", *numbered("Ant{}")], [[f"b{n}", "1.5"] for n in range(6)]
        ),
        {},
    ),
    "bare labels": (text(45 * CODES, None, [["dft", "1.5"]] * 6), {"antennas": 4}),
    "pandas": (text(45 * CODES, ["", *"0123"], [[str(n)] for n in range(6)]), {}),
    "columns in any order": (text(45 * CODES[:, ::-1], numbered("deg_{}")[::-1]), {}),
    "complex": (text(WEIGHTS), {}),
    "MATLAB's complex": (
        "".join(",".join(f"{w:.9f}"[:-1] + "i" for w in b) + "\n" for b in WEIGHTS),
        {},
    ),
    "parts": (text(np.c_[WEIGHTS.real, WEIGHTS.imag], numbered("re{}") + numbered("im{}")), {}),
    "npy": (WEIGHTS, {}),
    "mat, a beam a column": ({"W": WEIGHTS.T}, {}),
    "mat, named radians": ({"phases_rad": np.pi / 4 * CODES + 2 * np.pi}, {}),
}
POWER_FILES = {
    "watts": (text(WATTS), {}),
    "milliwatts": (text(1e3 * WATTS), {"unit": "mW"}),
    "named unit": (text(1e3 * WATTS, numbered("beam {} (mW)", 6)), {}),
    "labels": (text(DBM, None, [[f"ue{u}"] for u in range(3)]), {}),
    "positions": (text(DBM, ["x", "y", *numbered("b{}", 6)], [["2.5", "7"]] * 3), {}),
    "bare positions": (text(DBM, None, [["2.5", "7"]] * 3), {"label_columns": 2}),
    "pandas": (text(DBM, ["", *"012345"], [[str(u)] for u in range(3)]), {}),
    "German Excel": (
        text(DBM, mark=";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
        {},
    ),
    "trailing cells": (text(DBM).replace("\n", ",,\n") + ",,,,\n", {}),
    "npy": (DBM, {}),
    "mat, a user a column": ({"P": DBM.T}, {}),
    "mat, a name that is no unit": ({"Pw": DBM}, {}),
    "mat, a unit within a name": ({"P_dBW_day1": DBM - 30}, {}),
    "mat, named milliwatts": ({"P_mW": 1e3 * WATTS}, {}),
    "mat, named dBW, a user a column": ({"rx_dBW": DBM.T - 30}, {}),
}


@pytest.mark.parametrize("form", BEAM_FILES)
def test_forms_of_beams(form, tmp_path):
    log = read(tmp_path, beams=BEAM_FILES[form][0], **BEAM_FILES[form][1])
    np.testing.assert_allclose(log.beams, WEIGHTS, atol=1e-6)
    assert log.levels.bits == 3


@pytest.mark.parametrize("form", POWER_FILES)
def test_forms_of_powers(form, tmp_path):
    log = read(tmp_path, powers=POWER_FILES[form][0], **POWER_FILES[form][1])
    np.testing.assert_allclose(log.dbm, DBM.ravel())
    assert (log.users.tolist(), log.settings.tolist()) == tuple(
        np.indices((3, 6)).reshape(2, -1).tolist()
    )


def test_amplitudes_a_floor_a_muted_row_and_an_unmeasured_user(tmp_path):
    sizes = np.linspace(0, 1, 24).reshape(6, 4)
    beams = text(np.c_[sizes, 45 * CODES], numbered("amp_{}") + numbered("phase_{}"))
    powers = text(np.insert(DBM, 1, np.nan, axis=0))
    log = read(tmp_path, beams, powers, floor_dbm=-80, muted_row=3)
    np.testing.assert_allclose(log.beams, sizes * WEIGHTS, atol=1e-9)
    assert log.levels is None and np.nanmin(log.dbm) == -80
    assert log.heard.tolist() == [0, 2] and log.users[-6:].tolist() == [-1] * 6


def test_powers_follow_the_beams_labels(tmp_path):
    beams = text(45 * CODES, None, [[name] for name in "uvwxyz"])
    log = read(tmp_path, beams, text(DBM[:, ::-1], list("zyxwvu")))
    np.testing.assert_allclose(log.dbm, DBM.ravel())


USERS, ROW_DBM = np.array([10, -1, 2, 10, -1, 2]), DBM[0]
NAMES = [["" if user < 0 else str(user)] for user in USERS]
ROW_FILES = {
    "named": text(np.c_[ROW_DBM, CODES], ["User", "RSSI (dBm)", *numbered("code{}")], NAMES),
    "bare": text(np.c_[CODES, ROW_DBM], None, NAMES),
    "words": text(
        np.c_[CODES, ROW_DBM],
        ["time", "ue", *numbered("p{}"), "power"],
        [["12:00", name and f"ue{name}"] for (name,) in NAMES],
    ),
    "npy": np.c_[USERS, CODES, ROW_DBM],
    "mat": {"user": USERS, "phases": CODES, "power_dbm": ROW_DBM},
}


@pytest.mark.parametrize("form", [*ROW_FILES, "numbers of beams"])
def test_forms_of_one_reading_a_row(form, tmp_path):
    by_number = text(np.c_[1 + np.arange(6), ROW_DBM], ["user", "beam", "power"], NAMES)
    beams = None if form in ROW_FILES else stored(tmp_path, "beams", text(CODES))
    log = read_log(
        stored(tmp_path, "log", ROW_FILES.get(form, by_number)), beams=beams, code_bits=3
    )
    np.testing.assert_allclose(log.beams[log.settings], WEIGHTS, atol=1e-9)
    np.testing.assert_allclose(log.dbm, ROW_DBM)
    assert log.users.tolist() == [1, -1, 0] * 2
    assert [name.removeprefix("ue") for name in log.names] == ["2", "10"]


@given(st.integers(0, 1000), st.integers(1, 8), st.booleans())
def test_a_saved_log_reads_back(tmp_path_factory, seed, bits, on_levels):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("log") / "log.csv"
    beams = np.exp(2j * np.pi * rng.integers(2**bits, size=(5, 3)) / 2**bits)
    beams *= 1 if on_levels else rng.random((5, 3))
    users, dbm = np.array([0, 1, -1, 1, 0, -1]), np.r_[rng.uniform(-90, -60, 5), np.nan]
    log = ReadingLog(beams, rng.integers(5, size=6), users, dbm, ("=1+1", 'a, "b"'))
    log.save(path)
    again = read_log(path)
    np.testing.assert_allclose(again.beams[again.settings], log.beams[log.settings], atol=1e-6)
    np.testing.assert_allclose(again.dbm, dbm, atol=1e-3)
    assert again.users.tolist() == users.tolist() and again.names == log.names
    assert "\n=" not in path.read_text() and '\n"=' not in path.read_text()


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"beams": text(CODES)}, "phases=codes code_bits=B, or phases=degrees"),
        ({"beams": text(CODES + 5.5)}, "phases=radians or phases=degrees"),
        ({"beams": text(180 * (CODES % 2)), "code_bits": 8}, "phases=codes .* phases=degrees"),
        ({"beams": text(WEIGHTS.real / 2)}, "phases=weights or phases=radians"),
        ({"beams": text(1 - 2 * (CODES % 2))}, "phases=weights or phases=radians"),
        ({"beams": text(CODES), "phases": "codes", "code_bits": 2}, r"0\.\.3"),
        ({"beams": text(np.where(CODES == 7, np.nan, 45 * CODES))}, "line .: a beam has an empty"),
        (
            {"beams": text(45 * CODES[:5]), "powers": text(np.nan_to_num(DBM, nan=-70))},
            "6 columns of numbers, but .* 5 beams.* label_columns=1",
        ),
        ({"beams": {"W": WEIGHTS, "V": WEIGHTS}}, "choose a matrix with beams="),
        ({"powers": text(DBM + 100)}, "unit=dBm, unit=W or unit=mW"),
        ({"powers": text(DBM), "unit": "W"}, "negative"),
        ({"powers": text(WATTS * (DBM > -80))}, "floor_dbm"),
        ({"powers": text(np.nan_to_num(DBM, nan=-999))}, "-999 dBm"),
        ({"powers": text(DBM).replace(str(DBM[2, 1]), "-7o.5")}, "line 3: '-7o.5'"),
        ({"muted_row": 3}, "muted_row"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(files, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, **files)


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("user,beam,power\n1,2,-70\n1,3,-71\n", "first_beam=0 or first_beam=1"),
        ("user,beam,power\n1,0,-70\n1,9,-71\n", "line 3: .* has no beam '9'"),
        ("user;beam;power\n1;0;-70,5\n1;1;-71.5\n", "'-70,5' on line 2, '-71.5' on line 3"),
        ("who,beam,power\n1,0,-70\n", "one column named 'user'"),
        ("# jaxbeam log; format_version=9\nuser,beam,power\n1,0,-70\n", "upgrade"),
    ],
)
def test_faults_of_a_log_are_named(log, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_log(stored(tmp_path, "log", log), beams=stored(tmp_path, "beams", WEIGHTS))


ORDER = [4, 0, 5, 2, 1, 3]


@pytest.mark.parametrize(
    ("beam", "column", "user"),
    [("{}0", "{}0", "7{}"), ("{}", "beam_{}", "u{}"), ("b{}", "b{} (dBm)", "u{}")],
)
def test_powers_find_their_beams_by_name_in_both_forms(beam, column, user, tmp_path):
    names = [beam.format(n + 1) for n in range(6)]
    beams = text(45 * CODES[ORDER], ["beam", *numbered("ant{}")], [[names[n]] for n in ORDER])
    powers = text(DBM, ["user", *numbered(column, 6)], [[user.format(u)] for u in range(3)])
    np.testing.assert_allclose(read(tmp_path, beams, powers).dbm, DBM[:, ORDER].ravel())
    labels = [["ue0", name] for name in names[:1] + names[:5]]
    rows = text(np.c_[[np.nan, *ROW_DBM[:5]]], ["user", "beam", "power"], labels)
    rows = rows.replace(",\n", ",nan\n")
    log = read_log(stored(tmp_path, "log", rows), beams=stored(tmp_path, "beams", beams))
    np.testing.assert_allclose(log.beams[log.settings[-5:]], WEIGHTS[:5], atol=1e-9)


def test_columns_that_were_sorted_as_text_are_put_back(tmp_path):
    order, dbm = sorted(range(12), key=str), -60.0 - np.arange(24).reshape(2, 12)
    powers = text(dbm[:, order], [f"beam_{n}" for n in order])
    np.testing.assert_allclose(
        read(tmp_path, text(45 * np.r_[CODES, CODES]), powers).dbm, dbm.ravel()
    )


@pytest.mark.parametrize("header", [["", "user"], ["time", "user"], ["user", "note"]])
def test_a_muted_row_is_found_beside_other_labels(header, tmp_path):
    cells = {"": "012", "time": ["10:00"] * 3, "note": ["ok"] * 3, "user": ["a", "muted", "b"]}
    labels = list(zip(*map(cells.get, header), strict=True))
    log = read(tmp_path, powers=text(DBM, header + numbered("b{}", 6), labels))
    assert log.names == ("a", "nobody", "b") and log.users[::6].tolist() == [0, -1, 2]


def test_leading_rows_with_more_words_than_numbers_are_readings(tmp_path):
    labels = [["10:00", user, str(n), ""] for n, user in enumerate(["muted"] * 3 + ["1"] * 3)]
    rows = text(ROW_DBM[:, None], ["time", "user", "beam", "note", "power"], labels)
    log = read_log(stored(tmp_path, "log", rows), beams=stored(tmp_path, "beams", WEIGHTS))
    assert log.users.tolist() == [-1] * 3 + [0] * 3


@pytest.mark.parametrize(
    ("unit", "values"), [("dBW", DBM - 30), ("µW", 1e6 * WATTS), ("pW", 1e12 * WATTS)]
)
def test_other_units_in_a_name_or_under_it(unit, values, tmp_path):
    under = text(values, numbered("b{}", 6)).replace("\n", "\n" + ",".join([unit] * 6) + "\n", 1)
    for powers in (text(values, numbered(f"b{{}} ({unit})", 6)), under):
        np.testing.assert_allclose(read(tmp_path, powers=powers).dbm, DBM.ravel())


def test_a_second_family_of_columns_is_never_taken_for_the_phases(tmp_path, caplog):
    both = np.c_[45 * CODES, CODES / 8]
    log = read(tmp_path, text(both, numbered("phase_{}") + numbered("gain_{}")))
    np.testing.assert_allclose(log.beams, WEIGHTS, atol=1e-9)
    assert "left out gain_N" in caplog.text
    with pytest.raises(InputError, match="columns iN and qN"):
        read(tmp_path, text(both, numbered("I{}") + numbered("Q{}")))


def test_rounded_phases_keep_their_levels_and_signed_codes_are_not_degrees(tmp_path):
    log = read(tmp_path, text((2 * np.pi * (4 * CODES + 1) / 32).round(2)))
    np.testing.assert_array_equal(log.levels.phase_index[0, 0], 4 * CODES + 1)
    with pytest.raises(InputError, match="phases=codes code_bits=B, or phases=degrees"):
        read(tmp_path, text(2 * CODES - 8), code_bits=4)


def test_real_weights_are_read_as_they_stand(tmp_path):
    signs = 1 - 2 * (CODES % 2)
    log = read(tmp_path, text(signs / 2), phases="weights")
    np.testing.assert_array_equal(log.beams, signs / 2)
    np.testing.assert_array_equal(log.levels.phase_index[0, 0], CODES % 2)


WIDE = np.tile(DBM[:, :2], 6) + np.arange(12) % 5
WIDE_BEAMS = text(45 * np.tile(CODES, (2, 1)))
SHUFFLED = [3, 0, 11, 7, 1, 2, 10, 4, 9, 5, 8, 6]


@pytest.mark.parametrize(
    ("powers", "note"),
    [
        (text(WIDE, ["user", *numbered("b{}", 12)], [["#1"], ["#2"], ["#3"]]), ""),
        (text(WIDE, None, [["x"], ["y"], ["z"]]), ""),
        (text(WIDE[:, SHUFFLED], [f"beam_{n}" for n in SHUFFLED]), "order of their numbers"),
        (text(WIDE[:, SHUFFLED], [str(n + 1) for n in SHUFFLED]), "order of their numbers"),
        (text(WIDE, [str(angle) for angle in range(-55, 60, 10)]), "beams' angles"),
        ("span,27.5,28.5\n" + text(WIDE, numbered("b{}", 12)), "as a note"),
        ("2024,5,17" + "," * 9 + "\n" + text(WIDE, numbered("b{}", 12)), "as a note"),
        ("GHz,28" + "," * 11 + "\n" + text(WIDE, ["user", *numbered("{}", 12)], "abc"), "a note"),
        ("# " + text(WIDE[:, SHUFFLED], ["user", *map(str, SHUFFLED)], "abc"), "order of their"),
        (text(WIDE, [f"{angle:.0f}" for angle in np.linspace(0, 60, 12)]), "beams' angles"),
        ("# " + text(WIDE[:, SHUFFLED], [*map(str, SHUFFLED)]), "order of their numbers"),
        (text(WIDE, None, [["a"], ["Mean signal"], ["b"]]), "for a user"),
        (text(WIDE, None, "abc") + "Stopped by the operator\n", "'stopped by the operator'"),
        ("```csv\n" + text(WIDE, None, "abc") + "```\n", "'```'"),
        (text(WIDE, None, [["tx"], ["user"], ["end"]]), ""),
        (text(WIDE, None, [["ann"], ["min"], ["max"]]), ""),
        (text([*WIDE, WIDE.max(0)], None, [*"abc", ["Max"]]), "'max'"),
        (text(WIDE[:1], None, "a") + text(WIDE[1:], None, "bc").replace("\n", ",\n"), ""),
        (
            text(WIDE, None, "012") + text([WIDE[0]] * 5, None, [[f"#{n}"] for n in "34567"]),
            "line 4",
        ),
        ("# angles: -30, 0, 30\n" + text(WIDE), ""),
        (text(WIDE[:1], numbered("b{}", 12)) + "#" + text(WIDE[:1]) + text(WIDE[1:]), "line 3"),
        (text(WIDE, None, "abc") + text([WIDE.mean(0)], None, [["Average"]]), "'average'"),
    ],
)
def test_headers_comments_and_footers_are_told_from_readings(powers, note, tmp_path, caplog):
    np.testing.assert_allclose(read(tmp_path, WIDE_BEAMS, powers).dbm, WIDE.ravel())
    assert note in caplog.text and bool(note) == bool(caplog.text)


@pytest.mark.parametrize("lost", [["#DIV/0!", *WIDE[0, 1:].astype(str)], ["NaN"] * 12])
def test_a_first_row_that_begins_with_a_lost_reading_is_kept(lost, tmp_path):
    log = read(tmp_path, WIDE_BEAMS, ",".join(lost) + "\n" + text(WIDE[1:]))
    assert np.isnan(log.dbm[0])
    np.testing.assert_allclose(log.dbm[12:], WIDE[1:].ravel())


@pytest.mark.parametrize("heading", ["user", "ue", "user_id"])
def test_user_minus_one_is_nobody_under_any_heading(heading, tmp_path):
    powers = text(DBM, [heading, *numbered("b{}", 6)], [["-1"], ["0"], ["1"]])
    assert read(tmp_path, powers=powers).names == ("nobody", "0", "1")


@pytest.mark.parametrize("above", ["", "Date,14,03,2025\n", "# "])
def test_a_logs_antennas_may_be_named_by_numbers(above, tmp_path):
    rows = np.column_stack([np.arange(5) % 2, DBM[0, :5], 45 * CODES[:5]])
    log = read_log(stored(tmp_path, "log", above + text(rows, ["user", "power", *"0123"])))
    np.testing.assert_allclose(log.dbm, DBM[0, :5])
    np.testing.assert_allclose(log.beams[log.settings], WEIGHTS[:5], atol=1e-9)


def test_a_remark_in_a_log_is_no_user_but_one_whose_readings_were_lost_is(tmp_path):
    rows = "user,beam,power\nue0,b0,-60\nue1,b1,\nue2,b2,-70\nCapture stopped by operator\n"
    beams = stored(tmp_path, "beams", text(45 * CODES[:3], None, [["b0"], ["b1"], ["b2"]]))
    log = read_log(stored(tmp_path, "log", rows), beams=beams)
    assert log.names == ("ue0", "ue1", "ue2") and log.users.tolist() == [0, 2]


def test_rows_above_one_with_a_remark_are_kept(tmp_path):
    rows = text([[0, 0, 90, -60], [1, 90, 0, -61]], ["user", "a0", "a1", "power"])
    rows = rows.replace("power", "power,note") + "0,0,0,-62,moved\n" + "1,90,90,-63,\n" * 3
    assert read_log(stored(tmp_path, "log", rows)).dbm.tolist() == [-60, -61, -62, -63, -63, -63]


def test_a_unit_in_every_row_of_a_log_is_no_header(tmp_path):
    rows = "".join(f"#{n % 2},{n},-6{n},dBm\n" for n in range(2)) + "muted,2,-80,dBm\n" * 4
    beams = stored(tmp_path, "beams", text(45 * CODES))
    log = read_log(stored(tmp_path, "log", rows), beams=beams)
    assert log.names == ("#0", "#1") and log.dbm.tolist() == [-60, -61, *[-80] * 4]


def test_small_phases_are_radians_if_their_columns_say_so(tmp_path):
    log = read(tmp_path, text(CODES / 8, numbered("phase_{}")))
    np.testing.assert_allclose(log.beams, np.exp(1j * CODES / 8))


def test_a_second_column_of_powers_is_named(tmp_path, caplog):
    rows = text([[0, n, 23, -60 - n] for n in range(3)], ["user", "beam", "power", "rssi"])
    read_log(stored(tmp_path, "log", rows), beams=stored(tmp_path, "b", WEIGHTS), unit="dBm")
    assert "and not 'rssi'" in caplog.text


@pytest.mark.parametrize(("heading", "label"), [("id", "{}"), ("", "{}"), ("name", "B{}")])
@pytest.mark.parametrize("beams", [SHUFFLED, list(range(12))[::-1]])
def test_shuffled_columns_follow_the_beams_own_numbers(heading, label, beams, tmp_path):
    labels = [[label.format(n)] for n in beams]
    listed = text(45 * np.tile(CODES, (2, 1)), [heading, *numbered("a{}")], labels)
    powers = text(WIDE[:, SHUFFLED], [f"rssi_{n}" for n in SHUFFLED])
    np.testing.assert_allclose(read(tmp_path, listed, powers).dbm, WIDE[:, beams].ravel())


def test_pairing_by_place_is_said_when_the_beams_numbers_disagree(tmp_path, caplog):
    listed = text(45 * np.tile(CODES, (2, 1)), ["", *numbered("a{}")], [[str(n)] for n in SHUFFLED])
    log = read(tmp_path, listed, text(WIDE, [f"b{n}" for n in range(12)]))
    np.testing.assert_allclose(log.dbm, WIDE.ravel())
    assert "in their order" in caplog.text


@pytest.mark.parametrize(
    ("labels", "muted_row", "names"),
    [
        (["Angle (deg)", "a", "off", "b"], 2, ("a", "nobody", "b")),
        (["a", "Grand total", "b", "off"], 3, ("a", "b", "nobody")),
        (["Mean", "a", "b", "Std dev"], 0, ("nobody", "a", "b")),
        (["Azimuth AoD", "a", "Mean received power", "Std. deviation"], None, ("a",)),
        (["angle A", "angle B", "c", "Total (mW)"], None, ("angle a", "angle b", "c")),
        (["#1", "#2", "#3", "Average"], None, ("#1", "#2", "#3")),
        (["Grand Hall", "median strip", "Count", "b"], None, ("grand hall", "median strip", "b")),
    ],
)
def test_only_summaries_are_left_out_and_muted_row_counts_them(labels, muted_row, names, tmp_path):
    powers = text([*WIDE, WIDE[0]], ["user", *numbered("b{}", 12)], [[name] for name in labels])
    assert read(tmp_path, WIDE_BEAMS, powers, muted_row=muted_row).names == names


def test_a_summary_is_told_by_the_users_column(tmp_path):
    labels = [["0", "std"], ["1", "premium"], ["", "mean"]]
    powers = text(WIDE, ["user", "class", *numbered("b{}", 12)], labels)
    assert read(tmp_path, WIDE_BEAMS, powers).names == ("0", "1")


def test_only_the_beams_ids_order_the_powers(tmp_path):
    powers = text(WIDE[:, SHUFFLED], [f"b{n}" for n in SHUFFLED])
    labels = [[str(rank), str(n)] for n, rank in enumerate(SHUFFLED)]

    def beams(first):
        return text(45 * np.tile(CODES, (2, 1)), [first, "id", *numbered("a{}")], labels)

    np.testing.assert_allclose(read(tmp_path, beams("rank"), powers).dbm, WIDE.ravel())
    backwards = text(WIDE[:, ::-1], [f"b{n}" for n in range(12)][::-1])
    with pytest.raises(InputError, match="or its column 'index', 'id'"):
        read(tmp_path, beams("index"), backwards)


def test_a_column_of_any_name_may_show_that_the_orders_agree(tmp_path):
    beams = text(
        45 * np.tile(CODES, (2, 1)), ["awv", *numbered("a{}")], [[str(n)] for n in SHUFFLED]
    )
    powers = text(WIDE, [f"b{n}" for n in SHUFFLED])
    np.testing.assert_allclose(read(tmp_path, beams, powers).dbm, WIDE.ravel())
    with pytest.raises(InputError, match="or its column 'awv'"):
        read(tmp_path, beams, text(WIDE, [f"b{n}" for n in SHUFFLED[::-1]]))


ROWS, GAPPED = list(range(12)), [*range(1, 6), *range(8, 15)]


@pytest.mark.parametrize(
    ("columns", "asked", "outcome"),
    [
        ({"id": SHUFFLED}, SHUFFLED, None),
        ({"index": SHUFFLED, "id": ROWS}, ROWS, None),
        ({"dft_index": SHUFFLED}, ROWS, None),
        ({"codeword": GAPPED}, GAPPED[:-1], None),
        ({"": GAPPED}, GAPPED[:-1], None),
        ({"": SHUFFLED}, ROWS, "or follow its column 1"),
        ({"codeword": SHUFFLED}, ROWS, "or follow its column 'codeword'"),
        ({"": ROWS}, ROWS[1:], "from 0 or from 1"),
        ({"Unnamed: 0": SHUFFLED}, ROWS, "or follow its column 'unnamed: 0'"),
        ({"BeamID": SHUFFLED}, SHUFFLED, None),
        ({"beam": [f"beam_{n}" for n in SHUFFLED]}, SHUFFLED, None),
        ({"id": range(1, 13)}, range(1, 12), None),
        ({"index": ROWS}, range(1, 13), None),
        ({"beam": range(1, 13)}, ROWS, "'beam' of .* has no beam '0': mend it, or .* first_beam"),
        ({"id": [*SHUFFLED[:-1], ""]}, ROWS, f"has no beam '{SHUFFLED[-1]}'"),
        ({"beam": [*SHUFFLED[:-1], SHUFFLED[0]]}, SHUFFLED[:-1], "names a beam twice"),
        ({"beam": [f"b{n}" for n in ROWS], "id": ROWS}, ROWS, None),
        ({"beam_angle": range(-1, 11)}, ROWS, None),
        ({"beam": ["omni", *(f"dft{n}" for n in range(11))]}, ROWS, None),
        ({"sector": [0, 1, 2] * 4}, ROWS[:3], None),
    ],
)
def test_a_log_finds_its_beams_by_their_ids_or_asks(tmp_path, caplog, columns, asked, outcome):
    codes = np.random.default_rng(1).integers(8, size=(12, 4))
    labels = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
    beams = stored(tmp_path, "b", text(codes, [*columns, *numbered("a{}")], labels))
    file = stored(tmp_path, "log", text([[0, n, -70] for n in asked], ["user", "beam", "power"]))
    if outcome:
        with pytest.raises(InputError, match=outcome):
            read_log(file, beams=beams, code_bits=3)
        return
    log = read_log(file, beams=beams, code_bits=3)
    assert ("by `id`" in caplog.text) == (columns == {"id": SHUFFLED})
    assert ("Counted the rows" in caplog.text) == bool({"dft_index", "beam_angle"} & {*columns})
    np.testing.assert_allclose(
        log.beams[log.settings], np.exp(1j * np.pi / 4 * codes[: len(asked)])
    )


def test_an_angles_rank_does_not_order_the_powers(tmp_path):
    labels = [[str(n), str(rank)] for n, rank in enumerate(SHUFFLED)]
    beams = text(45 * np.tile(CODES, (2, 1)), ["id", "angle_idx", *numbered("a{}")], labels)
    powers = text(WIDE, [str(n) for n in ROWS])
    np.testing.assert_allclose(read(tmp_path, beams, powers).dbm, WIDE.ravel())


@pytest.mark.parametrize("heading", ["angle", "theta"])
@pytest.mark.parametrize(
    "form", ["{}", "{}deg", "{} °", "{}_deg", "{:+}°", "beam_{}", "{:.0f} degrees", "az {} (dBm)"]
)
def test_powers_find_their_beams_by_angle(tmp_path, heading, form):
    angles = -(np.arange(12) * 7.5 - 45)  # with a −0.0
    labels = [[str(angle)] for angle in angles]
    beams = text(45 * np.tile(CODES, (2, 1)), [heading, *numbered("a{}")], labels)
    powers = text(WIDE[:, ::-1], [form.format(angle + 0) for angle in angles[::-1]])
    np.testing.assert_allclose(read(tmp_path, beams, powers).dbm, WIDE.ravel())


def test_shuffled_numbers_with_gaps_follow_the_beams_column_or_get_a_note(tmp_path, caplog):
    labels = [[str(2 * n)] for n in range(12)]
    beams = text(45 * np.tile(CODES, (2, 1)), ["awv", *numbered("a{}")], labels)
    powers = text(WIDE[:, SHUFFLED], [f"b{2 * n}" for n in SHUFFLED])
    np.testing.assert_allclose(read(tmp_path, beams, powers).dbm, WIDE.ravel())
    assert "in their order" not in caplog.text
    read(tmp_path, WIDE_BEAMS, powers)
    assert "in their order" in caplog.text


def test_only_the_angles_order_the_powers(tmp_path, caplog):
    angles = 10 * np.arange(12) - 55
    powers = text(np.c_[[5, 6, 7], WIDE[:, ::-1]], ["dist_5m", *(f"{a} deg" for a in angles[::-1])])

    def beams(**labels):
        rows = [list(map(str, row)) for row in zip(*labels.values(), strict=True)]
        return text(45 * np.tile(CODES, (2, 1)), [*labels, *numbered("a{}")], rows)

    log = read(tmp_path, beams(turntable=-angles, angle=angles), powers)
    np.testing.assert_allclose(log.dbm, WIDE.ravel())
    assert not caplog.text
    read(tmp_path, beams(angle=["", *angles[1:]]), powers, label_columns=1)
    assert "Left out the angles" in caplog.text
    with pytest.raises(InputError, match="36 columns of numbers"):
        read(tmp_path, beams(angle=2 * np.arange(12)), text(np.tile(WIDE, 3), numbered("b{}", 36)))


def test_the_number_that_varies_is_the_antennas(tmp_path):
    header = ["s11_28ghz", "s21_28ghz", *numbered("rf2_ant{}_3bit")[::-1]]
    beams = text(45 * CODES[:, ::-1], header, [["-12", "-3"]] * 6)
    np.testing.assert_allclose(read(tmp_path, beams).beams, WEIGHTS, atol=1e-9)


def test_a_row_far_over_all_powers_is_named(tmp_path, caplog):
    powers = text(DBM, None, [["a"], ["b"], ["c"]])
    read(tmp_path, powers=powers)
    assert not caplog.text
    read(tmp_path, powers=powers + "Temperature,23.5,,,,,\n")
    assert "'temperature'" in caplog.text


def test_dbw_counts_at_the_end_of_a_name(tmp_path):
    np.testing.assert_allclose(read(tmp_path, powers={"rxPowerdBW": DBM - 30}).dbm, DBM.ravel())


def test_unnamed_users_count_from_0_wherever_the_muted_row_is(tmp_path):
    assert read(tmp_path, muted_row=0).names == ("nobody", "0", "1")


def test_a_log_is_not_saved_under_the_name_of_an_archive(tmp_path):
    (file := tmp_path / "station.npz").write_bytes(b"kept")
    with pytest.raises(InputError, match="end it in .csv"):
        read(tmp_path).save(file)
    assert file.read_bytes() == b"kept"
