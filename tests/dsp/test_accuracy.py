"""Accuracy on real people may not fall back. validation/limits.json holds the limits."""

from validation import further
from validation.accuracy import LIMITS, lower_is_better, shipped
from validation.scoring import figures
from validation.trials import read_trials


def fallen_back(measured, slack=0.0):
    return {
        name: measured[name]
        for name, limits in LIMITS.items()
        if (measured[name] - limits["limit"]) * (1 if lower_is_better(name) else -1) > slack
    }


def test_accelerometer_alone(data_dir):
    results = shipped(read_trials(data_dir))
    assert fallen_back(figures(results)) == {}
    assert min(share for _, share in further.retest_coverage(results)) > 0.85
    counted = dict(further.counted_as_level(results))
    assert counted["counted_as_level.daily.walking"] > 0.9
    assert counted["counted_as_level.daily.stairs_down"] < 0.25
    assert counted["counted_as_level.chores.hopping"] == 0
    assert counted["counted_as_level.chores.jogging"] == 0


def test_with_a_gyroscope(data_dir):
    results = shipped(read_trials(data_dir), gyro=True)
    assert fallen_back(figures(results), slack=0.03) == {}
    assert dict(further.turn_figures(results))["turns_found"] > 0.97
    errors_mm = dict(further.loop_errors_mm(results))
    for treadmill_walk in ("kam_01", "kam_02"):
        assert errors_mm[f"loop_error_mm.v.{treadmill_walk}"] < 3
        assert errors_mm[f"loop_error_mm.ml.{treadmill_walk}"] < 7
