"""The fitted constants as kernels read them. They are data, so a new fit needs no compiling."""

from collections.abc import Mapping, Sequence

from dsp.candidates import MOMENT_FEATURES
from dsp.footfall import PROFILE_SIZE, TIMING_FEATURES
from dsp.jit import Record, layout
from dsp.lattice import LIKENESS_FEATURES, RHYTHM_FEATURES, STEP_FEATURES
from dsp.stride import LENGTH_FEATURES, LEVEL_FEATURES
from dsp.trust import UNCERTAIN_COUNT

Constants = Mapping[str, Sequence[float]]

MODEL = layout(
    # Weights of the features in dsp/lattice.py. The two settings are in the same log odds.
    moment=("f8", MOMENT_FEATURES),
    step=("f8", STEP_FEATURES),
    likeness=("f8", LIKENESS_FEATURES),
    rhythm=("f8", RHYTHM_FEATURES),
    opening_cost=("f8", 1),  # what a walk must earn before it is believed
    beam=("f8", 1),  # how far behind the best a path is still followed
    least_pattern=("f8", 2),  # to open a bout, and to go on with one: see dsp/period.py
    # Filters on a contact's shape: see dsp/footfall.py.
    braking=("f8", PROFILE_SIZE),
    sway=("f8", PROFILE_SIZE),
    timing=("f8", TIMING_FEATURES),
    # Log stride length, with and without the vertical: see dsp/stride.py.
    length=("f8", LENGTH_FEATURES),
    level_length=("f8", LEVEL_FEATURES),
    # Standard errors of one stride and between days: see dsp/trust.py.
    stride_error=("f8", UNCERTAIN_COUNT),
    repeat_error=("f8", UNCERTAIN_COUNT),
)


def load_model(model: Record, constants: Constants) -> None:
    for name, values in constants.items():
        model[name] = values
