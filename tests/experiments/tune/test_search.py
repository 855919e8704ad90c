import pytest

from shelfcast.config.experiments import Range
from shelfcast.evaluation.metrics import METRICS
from shelfcast.experiments.tune.scoring import Score
from shelfcast.experiments.tune.search import Search

SPACE = {"x": Range(low=-1.0, high=1.0), "features.lags.enabled": [True, False]}
CURRENT = {"ensemble.name": "lavr", "features.lags.enabled": True}


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.db"
    return lambda name, space=SPACE: Search(path, name, space, CURRENT, "mae", windows=3, seed=0)


def bowl(trials, window):
    return [Score(dict.fromkeys(METRICS, (1, 2, 6)[window] + (s.get("x", 1) - 0.3) ** 2), {}) for s in trials]


def test_a_resumed_study_makes_the_trials_of_an_unbroken_one(search):
    unbroken = search("unbroken")
    found = [unbroken.step(bowl)[0].settings for _ in range(9)]
    assert [search("resumed").step(bowl)[0].settings for _ in range(9)] == found
    assert found[0] == {}
    assert len({str(settings) for settings in found}) == 9


def test_a_trial_changes_one_section_of_the_best_settings(search):
    def objective(trials, _):
        return [Score(dict.fromkeys(METRICS, 9 - sum(settings.values())), {}) for settings in trials]

    unit = Range(low=0.0, high=1.0)
    study = search("sections", {"models.a.x": unit, "models.a.y": unit, "models.b.x": unit, "ensemble.x": unit})
    best, changes = study.step(objective)[0], set()
    for _ in range(9):
        new = study.step(objective)[0]
        changes.add(tuple(key for key, value in new.settings.items() if best.settings.get(key) != value))
        assert (new.state == "complete") == (new.metrics["mae"] < best.metrics["mae"])
        best = new if new.state == "complete" else best
    assert changes == {("models.a.x", "models.a.y"), ("models.b.x",), ("ensemble.x",)}


def test_a_small_space_of_two_sections_is_tried_whole(search):
    study = search("grid", {"x": [0, 0.5], "ensemble.y": [1, 2]})
    tried = [outcome.settings for _ in range(12) if not study.exhausted() for outcome in study.step(bowl)]
    assert {(s["x"], s["ensemble.y"]) for s in tried if len(s) == 2} == {(0, 1), (0, 2), (0.5, 1), (0.5, 2)}


def test_weak_trials_are_pruned_before_their_other_windows_are_scored(search):
    study, scored = search("pruning"), []
    outcomes = [study.step(lambda trials, window: scored.extend(trials) or bowl(trials, window))[0] for _ in range(10)]
    best = min(outcomes, key=lambda outcome: abs(outcome.settings.get("x", 1) - 0.3))
    assert (best.state, best.metrics["mae"]) == ("complete", pytest.approx(3 + (best.settings["x"] - 0.3) ** 2))
    assert {outcome.state for outcome in outcomes} == {"complete", "pruned"}
    assert len(scored) == sum(outcome.windows for outcome in outcomes) < 30


def test_a_trial_that_raises_or_loses_a_member_fails_alone(search):
    def raising(*_):
        return [ValueError("no")]

    def losing(member):
        return lambda *_: [Score(dict.fromkeys(METRICS, 1.0), {member: "it broke"})]

    study = search("failing")
    outcomes = [study.step(objective)[0] for objective in (losing("ets"), raising, losing("linear"), losing("ets"))]
    assert [outcome.state for outcome in outcomes] == ["complete", "failed", "failed", "pruned"]
    assert [outcome.reason for outcome in outcomes[1:3]] == ["ValueError: no", "RuntimeError: linear broke: it broke"]


def test_a_small_space_is_tried_once_and_then_exhausted(search):
    study = search("small", {"x": [0, 0.5, -1]})
    assert sorted(study.step(bowl)[0].settings.get("x", 9) for _ in range(4)) == [-1, 0, 0.5, 9]
    assert study.exhausted()
