"""Each series' lead time, review period, target and pack size."""

import hashlib
from dataclasses import dataclass, fields

import numpy as np


@dataclass
class OrderRules:
    """One value per series. A series has a service level or two costs, and NaN for the other."""

    lead_time: np.ndarray
    review: np.ndarray
    service_level: np.ndarray
    holding_cost: np.ndarray
    shortage_cost: np.ndarray
    pack: np.ndarray
    minimum: np.ndarray

    def __getitem__(self, series: np.ndarray | slice) -> "OrderRules":
        return OrderRules(*(values[series] for values in vars(self).values()))

    @property
    def by_cost(self) -> np.ndarray:
        return np.isnan(self.service_level)

    @property
    def protected(self) -> np.ndarray:
        """The periods until the order after this one can be sold."""
        return self.lead_time + self.review

    def rounded(self, units: np.ndarray) -> np.ndarray:
        """Up to the minimum and to whole packs. The last axis is the series."""
        return np.where(units > 0, np.ceil(np.maximum(units, self.minimum) / self.pack) * self.pack, 0)

    def digest(self) -> str:
        return hashlib.sha256(np.array(list(vars(self).values()), dtype=np.float64).tobytes()).hexdigest()[:16]


SETTINGS = [field.name for field in fields(OrderRules)]
