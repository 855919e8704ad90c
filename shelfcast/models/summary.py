"""What a fitted ETS or ARIMA tells a person about one series."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Summary:
    form: str
    criteria: tuple[float, float, float]
    """AIC, AICc and BIC."""
    residuals: np.ndarray
    """Fitted minus actual, on the scale of the fit; NaN where unobserved."""
    fitted_terms: int
    """The smoothing or ARMA coefficients, which the Ljung-Box test pays for."""
