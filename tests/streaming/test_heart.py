import pytest

from streaming.heart import HeartCost


def feed(cost, start_s, end_s, bpm, walking):
    for tenth in range(10 * start_s, 10 * end_s):
        cost.note(tenth / 10, bpm, walking=walking)


def heart_of(cost, kind, start_s, end_s, speed_m_s=1.0):
    event = {"type": kind, "start": start_s, "end": end_s, "speed_m_s": speed_m_s}
    cost.add_to(event)
    return event["heart"]


def test_hri_and_pci_come_from_the_settled_rates():
    cost = HeartCost()
    feed(cost, 0, 100, 90, walking=False)
    feed(cost, 100, 300, 70, walking=False)
    feed(cost, 300, 360, 85, walking=True)
    cost.add_to({"type": "step", "t": 300.0})
    assert heart_of(cost, "gait", 350, 359)["reason"] == "short_walk"
    feed(cost, 360, 480, 100, walking=True)
    expected = {"rate_bpm": 100, "resting_bpm": 70, "hri_bpm": 30, "reason": None}
    assert heart_of(cost, "gait", 470, 479, 0.5) == expected | {"pci_beats_per_m": 1.0}
    assert heart_of(cost, "bout", 300, 479, 1.25) == expected | {"pci_beats_per_m": 0.4}


@pytest.mark.parametrize(
    ("resting_bpm", "bpm", "walk_s", "speed_m_s", "reason", "hri_bpm"),
    [
        (70, None, 120, 1.0, "no_heart_rate", None),
        (None, 100, 120, 1.0, "no_resting_rate", None),
        (70, 100, 30, 1.0, "short_walk", 30),
        (70, 100, 120, None, "no_speed", 30),
        (70, 65, 120, 1.0, "not_above_rest", -5),
    ],
)
def test_an_untrustworthy_pci_is_null_with_its_reason(
    resting_bpm, bpm, walk_s, speed_m_s, reason, hri_bpm
):
    cost = HeartCost(resting_bpm)
    feed(cost, 0, 100, bpm, walking=False)
    feed(cost, 100, 100 + walk_s, bpm, walking=True)
    heart = heart_of(cost, "bout", 100, 100 + walk_s, speed_m_s)
    assert (heart["pci_beats_per_m"], heart["reason"], heart["hri_bpm"]) == (None, reason, hri_bpm)


def test_a_silent_sensor_is_no_rest():
    cost = HeartCost()
    feed(cost, 0, 10, 70, walking=False)
    feed(cost, 1000, 1070, 110, walking=False)
    assert heart_of(cost, "gait", 1060, 1069)["resting_bpm"] is None
