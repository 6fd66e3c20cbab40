"""A person's stride scale, from a walk of known length."""

from collections.abc import Sequence

from dsp.errors import InputError
from dsp.reasons import REASONS
from gaitbelt.offline.job import Fields

MIN_STEPS = 12
SCALE_RANGE = (0.5, 2.0)
_MOST_PAUSED = 0.05  # of the walk's time; steps may have been missed in a pause

# With any of these, steps may be missing or their lengths wrong.
_SPOILERS = (
    "gap",
    "saturation",
    "frozen",
    "belt_moved",
    "not_level_walking",
    "bad_samples",
    "time_backwards",
)


def stride_scale(bouts: Sequence[Fields], distance_m: float) -> float:
    """`bouts` were measured with a scale of 1. A walk that cannot be trusted raises InputError."""
    steps = sum(bout["steps"] for bout in bouts)
    if steps < MIN_STEPS:
        raise InputError(
            f"{steps} steps were found, and a calibration needs {MIN_STEPS}: walk 20 m or more"
        )
    span_s = bouts[-1]["end"] - bouts[0]["start"]
    if sum(bout["end"] - bout["start"] for bout in bouts) < (1 - _MOST_PAUSED) * span_s:
        raise InputError(
            f"there are {len(bouts)} separate walks in it: record the measured walk alone, "
            "without a stop"
        )
    for reason in _SPOILERS:
        if any(reason in bout["quality"]["reasons"] for bout in bouts):
            raise InputError(f"this walk cannot be trusted. {REASONS[reason]} Walk it again")
    if not all(bout["distance_m"] for bout in bouts):
        raise InputError("the strides of this walk could not be measured. Walk it again")
    estimated_m: float = sum(bout["distance_m"] for bout in bouts)
    if not SCALE_RANGE[0] <= distance_m / estimated_m <= SCALE_RANGE[1]:
        raise InputError(
            f"{steps} steps of this kind cover about {estimated_m:.0f} m, too far from "
            f"{distance_m:g} m: check --distance (in metres) and --height"
        )
    return distance_m / estimated_m
