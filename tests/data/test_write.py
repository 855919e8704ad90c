import csv

import polars as pl

from shelfcast.data.write import write_csv


def test_formulas_become_text_and_numbers_stay_numbers(tmp_path):
    risky = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", "  =1"]
    plain = ["-5", "0870", 'a,"b"\n=c', "a=b"]
    frame = pl.DataFrame({"=item": risky + plain, "bias": -1.5}).with_columns(kind=pl.lit("=x", pl.Categorical))
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=item", "bias", "kind"]
    assert rows == [[item, "-1.5", "'=x"] for item in [f"'{cell}" for cell in risky] + plain]


def test_text_beyond_ascii_is_marked_as_utf8_for_excel(tmp_path):
    write_csv(pl.DataFrame({"item": ["чай", None]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text(encoding="utf-8") == "\ufeffitem\nчай\n\n"
