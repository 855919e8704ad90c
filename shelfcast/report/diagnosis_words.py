"""One plain sentence on what each diagnostic means."""

from dataclasses import dataclass

import numpy as np

from shelfcast.evaluation.diagnostics.finding import Finding
from shelfcast.evaluation.diagnostics.granger import Link
from shelfcast.evaluation.diagnostics.residuals import ResidualCheck
from shelfcast.evaluation.diagnostics.study import ChosenModel, PairwiseComparison, Study
from shelfcast.report.page import number, percent

# The test's name; whether a small p-value is the good answer; the sentence if it is small, and if it is not.
_RESIDUAL_TESTS = {
    "bias": (
        "Unbiased (t)",
        False,
        "Forecasts are too {side} by {mean} a {unit} on average.",
        "Misses above and below cancel out.",
    ),
    "wilcoxon": (
        "Centred (Wilcoxon)",
        False,
        "The typical miss is to one side, as is usual when a few periods sell far more than the rest.",
        "The typical miss is to neither side.",
    ),
    "residual_adf": (
        "Stationary (ADF)",
        True,
        "Errors keep returning to the same level.",
        "Errors may be drifting: the model could be losing track.",
    ),
    "autocorrelation": (
        "Uncorrelated (Ljung-Box)",
        False,
        "A miss foretells another {lag} later (correlation {correlation}), so a pattern is left to use.",
        "A miss says nothing about the next ones.",
    ),
    "normality": (
        "Normal (Shapiro-Wilk)",
        False,
        "Errors are not bell-shaped, so bands should come from observed errors, not from a formula.",
        "Errors are about bell-shaped.",
    ),
    "constant_variance": (
        "Constant variance (Brown-Forsythe)",
        False,
        "Errors are larger in some stretches than in others.",
        "Errors keep their size over time.",
    ),
}
_ETS_TRENDS = {"N": "no trend", "A": "a straight trend", "Ad": "a fading trend", "M": "a percentage trend"}
_ETS_SEASONS = {"N": "no season", "A": "a season of fixed size", "M": "a season that grows with sales"}


@dataclass(frozen=True)
class Verdict:
    test: str
    finding: Finding
    label: str
    tone: str
    sentence: str


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def not_tested(reason: str | None) -> str:
    return f"Not tested: the series is {reason}."


def history_sentence(study: Study) -> str:
    history, unit = study.history, study.history.calendar.unit
    if study.shape is None or study.profile.outliers is None:
        observed = count(int(history.observed.sum()), unit)
        return f"With {observed} observed, the series is {study.profile.adf.reason} for most tests."
    low, high = study.shape.mean_interval
    return (
        f"Over the {count(len(history.sales), unit)} tested it sold {number(np.nanmean(history.sales))} a {unit} "
        f"(95% bootstrap interval {number(low)} to {number(high)}), "
        f"with {count(len(study.profile.outliers), 'outlier')} far from the usual pattern."
    )


def decomposition_sentence(study: Study) -> str:
    if study.shape is None:
        return not_tested(study.profile.adf.reason)
    parts = study.shape.parts
    strengths = {"trend": parts.trend} | {season_name(study, period): part for period, part in parts.seasons.items()}
    said = [f"the {name} is {_strength(parts.strength(part))}" for name, part in strengths.items()]
    missing = "" if parts.seasons else "; the history is too short to show a season"
    return f"Against the noise, {_listed(said)}{missing}."


def season_name(study: Study, period: int) -> str:
    return "yearly season" if period == study.history.calendar.year else "weekly season"


def correlogram_sentence(study: Study) -> str:
    if study.shape is None:
        return not_tested(study.profile.adf.reason)
    lags, unit = study.shape.correlogram, study.history.calendar.unit
    lag = int(np.abs(lags.acf).argmax())
    if abs(lags.acf[lag]) <= lags.acf_band[lag]:
        return "The strongest correlation is inside its band: past sales say little beyond their average."
    return (
        f"Sales are most strongly tied to those {count(lag + 1, unit)} earlier (correlation {lags.acf[lag]:.2f}), and "
        f"{int((np.abs(lags.pacf) > lags.pacf_band).sum())} of {len(lags.pacf)} lags add something of their own."
    )


def stationarity_rows(study: Study) -> list[tuple[str, str, str]]:
    """Question, answer, meaning."""
    profile = study.profile
    if profile.box_cox_lambda is None:
        return [(name, "–", not_tested(profile.adf.reason)) for name in ("Dickey-Fuller", "Box-Cox λ", "Differences")]
    if profile.adf.p_value is None:
        adf = "–", not_tested(profile.adf.reason)
    else:
        p = "p < 0.001" if profile.adf.p_value < 0.001 else f"p = {profile.adf.p_value:.3f}"
        returns = profile.adf.p_value < study.options.level
        meaning = (
            "Sales return to their usual level after a shock." if returns else "Sales may wander: a shock could last."
        )
        adf = f"{profile.adf.statistic:.2f} ({p})", meaning
    power = profile.box_cox_lambda
    scale = "a log" if abs(power) < 0.25 else "a square-root" if 0 < power < 0.75 else "a power"
    shape = (
        "Sales need no transform." if abs(power - 1) <= 0.25 else f"Sales are closest to bell-shaped on {scale} scale."
    )
    steps = ["against the same time last season"] if profile.seasonal_differences else []
    steps += ["from one period to the next", "the change in that"][: profile.differences]
    steady = f"What is steady is the change {', then '.join(steps)}." if steps else "Sales are steady as they are."
    return [
        ("Augmented Dickey-Fuller", *adf),
        ("Box-Cox λ", f"{power:.2f}", shape),
        (
            "Differences (season's strength, KPSS)",
            f"{profile.seasonal_differences} seasonal, {profile.differences} ordinary",
            steady,
        ),
    ]


def model_sentence(model: ChosenModel) -> str:
    if model.reason:
        return f"Not fitted: {model.reason.rstrip('.')}."
    if model.criteria is None:
        return "Fitted to all series together, with the season and the known columns taken out. This is what forecasts."
    inside = model.form.partition("(")[2].partition(")")[0].split(",")
    if model.form.startswith("ETS"):
        trend = _ETS_TRENDS.get(inside[1], "a fading percentage trend")
        return f"A moving level with {trend} and {_ETS_SEASONS[inside[2]]}."
    ar, differences, ma = map(int, inside)
    uses = [f"the last {noun if n == 1 else count(n, noun)}" for n, noun in ((ar, "value"), (ma, "error")) if n]
    uses += [use for use, sign in (("earlier seasons", "["), ("regressors", "regressors")) if sign in model.form]
    return (
        f"Predicts {'the change in sales' if differences else 'sales'} from {_listed(uses or ['the average alone'])}."
    )


def residual_verdicts(check: ResidualCheck, unit: str, level: float) -> list[Verdict]:
    verdicts = []
    for key, (test, small_is_good, if_small, if_large) in _RESIDUAL_TESTS.items():
        finding = check.findings[key]
        if finding.p_value is None:
            verdicts.append(Verdict(test, finding, finding.reason or "", "", not_tested(finding.reason)))
            continue
        small = finding.p_value < level
        mean = check.mean or 0
        sentence = (if_small if small else if_large).format(
            side="high" if mean > 0 else "low",
            mean=number(abs(mean)),
            unit=unit,
            lag=count(check.strongest_lag or 1, unit),
            correlation=f"{check.strongest_correlation:.2f}",
        )
        passed = small == small_is_good
        tone = "good" if passed else "bad" if key in ("bias", "autocorrelation") else "warn"
        verdicts.append(Verdict(test, finding, "yes" if passed else "no", tone, sentence))
    return verdicts


def is_broken(study: Study) -> bool:
    p_value = study.profile.change.finding.p_value
    return p_value is not None and p_value < study.options.level


def break_sentence(study: Study) -> str:
    change, calendar = study.profile.change, study.history.calendar
    if change.period is None or change.shift is None or change.share is None:
        return not_tested(change.finding.reason)
    day = calendar.date(change.period)
    size = f"{number(abs(change.shift))} a {calendar.unit}"
    if not is_broken(study):
        which = "the date asked for" if study.options.break_date else "the likeliest date"
        return f"No clear break: at {which}, {day}, the change is within what this series does by chance."
    side = "up" if change.shift > 0 else "down"
    if change.kind == "level":
        return f"On {day} sales stepped {side} by {size}, beyond what seasons and known columns explain."
    return f"Around {day} the trend turned {side}, and sales went on to average {size} off their old course."


def pair_sentence(pair: PairwiseComparison, level: float) -> str:
    if pair.q_value is None:
        return not_tested(pair.result.reason)
    if pair.q_value < level:
        return f"{pair.better} is really better: its error is {percent(pair.gain, 1)} lower."
    return f"{pair.better}'s lead of {percent(pair.gain, 1)} could be luck."


def link_sentence(link: Link, unit: str) -> str:
    then = "higher" if (link.effect or 0) > 0 else "lower"
    lag = count(link.strongest_lag or 1, unit)
    return f"Other things equal, higher {link.source} is followed by {then} {link.target}, mostly {lag} later."


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _strength(value: float) -> str:
    return f"{'strong' if value > 0.64 else 'moderate' if value > 0.3 else 'weak'} ({value:.2f} of 1)"
