"""The `orders` section of a config."""

from pathlib import Path
from typing import Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from shelfcast.data.description import Names
from shelfcast.runtime.places import placed
from shelfcast.runtime.section import Options

DEFAULT_SERVICE_LEVEL = 0.95


class OrderOptions(Options):
    stock: str
    """A file with the keys and `on_hand`. A further column named like a setting below sets it for that row."""
    on_order: str | None = None
    """A file of open orders: the keys, `date` (the first period in which it can be sold) and `quantity`."""
    open_statuses: Names = []
    """The values of that file's `status` that count as still to arrive. By default, the usual English words."""
    lead_time: NonNegativeInt | None = None
    """An order placed now can be sold from period `lead_time` + 1. By default the top-level `lead_time`."""
    review: PositiveInt = 1
    """Periods until the next order."""
    service_level: float | None = Field(None, gt=0, lt=1)
    """The share of demanded units to serve from stock (the fill rate). By default 0.95, unless costs are given."""
    holding_cost: PositiveFloat | None = None
    """The cost of a unit left at the end of a period. With `shortage_cost`, it replaces `service_level`."""
    shortage_cost: PositiveFloat | None = None
    """The cost of a unit of demand that is lost."""
    pack: PositiveInt = 1
    """Orders are rounded up to a multiple of this."""
    minimum: NonNegativeInt = 0
    """The smallest order other than none."""
    order_days: str | None = None
    """For daily sales, the weekdays on which orders are placed, such as `Mon Thu`. They take the place of `review`."""
    shelf_life: PositiveFloat | None = None
    """For how many periods goods can be sold after they arrive. No more is ordered than sells in that time."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if self.service_level and self.holding_cost and self.shortage_cost:
            raise ValueError("give either service_level, or holding_cost and shortage_cost")
        return self

    def relative_to(self, folder: Path) -> Self:
        """The same options with every path made absolute."""
        paths = {name: getattr(self, name) for name in ("stock", "on_order")}
        return self.model_copy(update={n: placed(folder, p) for n, p in paths.items() if p})
