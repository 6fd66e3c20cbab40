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
    moment=("f8", MOMENT_FEATURES),
    step=("f8", STEP_FEATURES),
    likeness=("f8", LIKENESS_FEATURES),
    rhythm=("f8", RHYTHM_FEATURES),
    opening_cost=("f8", 1),
    patience=("f8", 1),
    braking=("f8", PROFILE_SIZE),
    sway=("f8", PROFILE_SIZE),
    timing=("f8", TIMING_FEATURES),
    length=("f8", LENGTH_FEATURES),
    level_length=("f8", LEVEL_FEATURES),
    stride_error=("f8", UNCERTAIN_COUNT),
    repeat_error=("f8", UNCERTAIN_COUNT),
)


def load_model(model: Record, constants: Constants) -> None:
    for name, values in constants.items():
        model[name] = values
