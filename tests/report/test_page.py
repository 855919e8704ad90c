import numpy as np

from shelfcast.report.page import number, p_value, percent, plain
from tests.browser import open_page


def test_numbers_read_as_people_write_them():
    values = 1234567.8, 12.345, 0.012345, 7, 0.0, None, float("nan")
    assert [number(value) for value in values] == ["1,234,568", "12.3", "0.0123", "7", "0", "–", "–"]
    assert (percent(0.126), percent(0.126, 1, signed=True)) == ("13%", "+12.6%")
    assert (p_value(0.0312), p_value(1e-9), p_value(None)) == ("0.031", "< 0.001", "–")


def test_arrays_become_short_json():
    value = {"y": np.array([0.1, np.nan, 123456.7], np.float32), "x": np.array(["2024-02-29"], "datetime64[D]")}
    assert plain(value) == {"y": [0.1, None, 123457], "x": ["2024-02-29"]}


def test_the_browser_helper_sees_errors_and_requests(tmp_path):
    (tmp_path / "bad.html").write_text('<img src="absent.png"><script>undefinedFunction()</script>')
    with open_page(tmp_path / "bad.html") as page:
        assert any("undefinedFunction" in error for error in page.console_errors())
        assert page.network_requests() == [(tmp_path / "absent.png").as_uri()]
