"""The measures of a walk that the assessment follows."""

from typing import NamedTuple


class Measure(NamedTuple):
    name: str
    digits: int
    factor: float = 1.0  # from the stored unit to the one in the name
    better: int = 0  # the sign of an improvement; 0 where neither way is better


MEASURES = {
    "index_ap": Measure("Forward asymmetry", 2, better=-1),
    "index_v": Measure("Vertical asymmetry", 2, better=-1),
    "index_ml": Measure("Sideways asymmetry", 2, better=-1),
    "step_time_asymmetry": Measure("Step time asymmetry", 2, better=-1),
    "alr": Measure("Effort (ALR)", 2),
    "excursion_v_m": Measure("Vertical excursion, mm", 1, 1000),
    "cadence_spm": Measure("Cadence, steps/min", 0),
    "stride_length_m": Measure("Stride length, m", 2),
    "harmonic_ratio_ap": Measure("Forward harmonic ratio", 2, better=1),
    "harmonic_ratio_v": Measure("Vertical harmonic ratio", 2, better=1),
    "harmonic_ratio_ml": Measure("Sideways harmonic ratio", 2, better=1),
    "recovery": Measure("Energy recovery", 2),
    "beq": Measure("Efficiency quotient (BEQ)", 2),
    "fsc": Measure("Curvature (FSC)", 2),
    "plr": Measure("Path length ratio (PLR)", 4),
    "fse": Measure("Bending energy (FSE)", 2),
    "fst": Measure("Torsion (FST)", 2),
}
LEADING = tuple(MEASURES)[:8]

# The smallest change in a visit's value that exceeds test-retest noise (1.96·√2·SEM), from
# `python -m validation.assessment`.
DETECTABLE_CHANGE = {
    "index_ap": 0.19,
    "index_v": 0.12,
    "index_ml": 0.17,
    "step_time_asymmetry": 0.054,
    "alr": 0.68,
    "excursion_v_m": 0.011,
    "cadence_spm": 11.0,
    "stride_length_m": 0.16,
    "harmonic_ratio_ap": 0.66,
    "harmonic_ratio_v": 0.76,
    "harmonic_ratio_ml": 0.43,
    "recovery": 0.1,
    "beq": 0.56,
    "fsc": 0.13,
    "plr": 0.0068,
    "fse": 0.55,
    "fst": 0.25,
}
