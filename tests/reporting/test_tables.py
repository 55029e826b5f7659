import csv

from jaxbeam.reporting.tables import write_csv


def test_text_stays_text_and_numbers_stay_numbers_in_a_csv(tmp_path):
    formulas = ["=1+1.npz", "+a", "-2+3", "@SUM(A1)", "\t=1", " =1", "＝1"]
    plain = [-2.5, "-3", "1e-3", "a=b", "", "x,\n=1"]
    write_csv(tmp_path / "t.csv", [{"=key": cell} for cell in formulas + plain] + [{"b": None}])
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as stream:
        header, *rows = csv.reader(stream)
    assert header == ["'=key", "b"]
    assert [row[0] for row in rows] == [*(f"'{cell}" for cell in formulas), *map(str, plain), ""]
