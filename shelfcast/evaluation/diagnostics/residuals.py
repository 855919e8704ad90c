"""Are the residuals noise? A residual is forecast minus actual; NaN where either is unknown."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from shelfcast.evaluation.diagnostics.finding import NO_FORECASTS, TOO_SHORT, Finding, untestable
from shelfcast.evaluation.diagnostics.stationarity import dickey_fuller

TESTS = ("bias", "wilcoxon", "residual_adf", "autocorrelation", "normality", "constant_variance")


@dataclass(frozen=True)
class ResidualCheck:
    findings: dict[str, Finding]
    """By the names in `TESTS`."""
    periods: int
    mean: float | None = None
    strongest_lag: int | None = None
    strongest_correlation: float | None = None


def check_residuals(residuals: np.ndarray, actuals: np.ndarray, season: int, fitted: int = 0) -> ResidualCheck:
    """All the tests. `fitted` counts the parameters that were fitted to these same periods."""
    seen = ~np.isnan(residuals)
    values = residuals[seen].astype(float)
    mean = float(values.mean()) if len(values) else None
    if reason := untestable(actuals) or (untestable(values) if len(values) else NO_FORECASTS):
        return ResidualCheck(dict.fromkeys(TESTS, Finding(reason=reason)), len(values), mean)
    # Gaps keep their place, so that lag 7 stays a week.
    centred = np.where(seen, residuals - values.mean(), 0)[seen.argmax() :]
    lags = max(2, min(max(10, 2 * season if season <= 12 else 0), len(values) // 5))
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / (centred @ centred)
    signed_ranks = stats.wilcoxon(values, method="asymptotic" if len(values) > 25 else "auto")
    normal = stats.shapiro(values[-5000:])
    findings = (
        t_test(values, correlations[0]),
        Finding(float(signed_ranks.statistic), float(signed_ranks.pvalue)),
        dickey_fuller(values),
        ljung_box(centred, max(lags, fitted + 3), fitted),
        Finding(float(normal.statistic), float(normal.pvalue)),
        constant_variance(values),
    )
    strongest = int(np.abs(correlations).argmax())
    named = dict(zip(TESTS, findings, strict=True))
    return ResidualCheck(named, len(values), mean, strongest + 1, float(correlations[strongest]))


def t_test(values: np.ndarray, correlation: float = 0.0) -> Finding:
    """Is the mean zero? A clear lag-1 correlation widens the error: a run of misses is not by itself a bias."""
    statistic = float(values.mean() / values.std(ddof=1) * np.sqrt(len(values)))
    if correlation > 2 / np.sqrt(len(values)):
        statistic *= float(np.sqrt((1 - correlation) / (1 + correlation)))
    return Finding(statistic, float(2 * stats.t.sf(abs(statistic), len(values) - 1)))


def ljung_box(values: np.ndarray, lags: int, fitted: int = 0) -> Finding:
    """With `lags - fitted` degrees of freedom."""
    if lags >= len(values) - 1:
        return Finding(reason=TOO_SHORT)
    statistic, p_value = acorr_ljungbox(values, [lags], model_df=fitted).iloc[0]
    return Finding(float(statistic), float(p_value))


def constant_variance(values: np.ndarray) -> Finding:
    """Brown and Forsythe's test over the three thirds of the periods. Unlike an F test, it bears skewed errors."""
    with np.errstate(all="ignore"):
        statistic, p_value = stats.levene(*np.array_split(values, 3))
    return Finding(float(statistic), float(p_value)) if np.isfinite(statistic) else Finding(0.0, 1.0)
