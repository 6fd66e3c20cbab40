"""The vertical trunk acceleration of healthy walkers over a stride, as a band that follows speed.

A curve is (vertical acceleration + g) / g at 32 phases from a left contact. It estimates the total
ground force in body weights. Healthy steps are alike, so the band holds even harmonics only, and
reads the same from either foot. `validation/healthy_band.py` fits the constants.
"""

import numpy as np
from numpy.typing import NDArray

CURVE_POINTS = 32
SOURCE = "23 healthy adults in the recordings of Felius et al., Pearl et al. and Tan et al."
SPEED_RANGE_M_S = (0.7, 1.8)
CENTRE_SPEED_M_S = 1.0


def even_harmonics(count: int) -> NDArray[np.float64]:
    """Rows of cosine and sine for harmonics 2, 4, ... of the stride, at the curve's phases."""
    angle = 2 * np.pi * np.arange(CURVE_POINTS) / CURVE_POINTS
    return np.array([wave(2 * k * angle) for k in range(1, count + 1) for wave in (np.cos, np.sin)])


MEAN_AT_CENTRE = 1 + np.array([0.1099, 0.1087, 0.0259, 0.0171, 0.0306, 0.041]) @ even_harmonics(3)
MEAN_PER_M_S = np.array([0.2059, 0.1708, -0.0013, -0.0631, 0.0508, -0.0288]) @ even_harmonics(3)
SD_AT_CENTRE = 0.073 * np.exp(np.array([0.0, 0.0]) @ even_harmonics(1))
LOG_SD_PER_M_S = 1.35


def healthy_band(speed_m_s: float) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """The mean curve and its SD between people, or None outside the fitted speeds."""
    if not SPEED_RANGE_M_S[0] <= speed_m_s <= SPEED_RANGE_M_S[1]:
        return None
    faster_m_s = speed_m_s - CENTRE_SPEED_M_S
    mean = MEAN_AT_CENTRE + MEAN_PER_M_S * faster_m_s
    return mean, SD_AT_CENTRE * np.exp(LOG_SD_PER_M_S * faster_m_s)
