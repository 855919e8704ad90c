import polars as pl
import pytest

from shelfcast.report.item_names import name_attribute


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["store_name", "Description", "brand name"], "Description"),
        (["description", "ProductName"], "ProductName"),
        (["Artikelbezeichnung"], "Artikelbezeichnung"),
        (["department", "supplier_name", "store_name"], None),
    ],
)
def test_the_item_s_name_is_told_from_other_names(columns, expected):
    assert name_attribute({name: pl.Series(["text"]) for name in columns}) == expected
