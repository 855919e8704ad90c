"""Keys and static columns of the product and the store."""

import numpy as np

from shelfcast.features.view import Column, Columns, View


def columns(view: View) -> Columns:
    series = view.anchors[0] + view.block.start
    for name, codes in view.shared.category_codes.items():
        yield Column(name, "category", codes[series])
    for name in view.schema.numbers:
        yield Column(name, "number", view.panel.attributes[name].to_numpy().astype(np.float32)[series])
