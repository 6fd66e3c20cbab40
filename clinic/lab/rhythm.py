"""The stride period and the contacts of each foot, from the sacrum's path alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import correlate, find_peaks

from clinic.lab.trial import Array

STRIDE_RANGE_S = (0.6, 5.5)
_LEAST_OVERLAP = 0.3  # of a stride; a path of 1.3 strides is the shortest that can be read
_LEAST_LIKENESS = 0.4
_LEAST_BOB_M = 0.0005


@dataclass(frozen=True)
class Contact:
    t: float
    side: str


def _body_velocity(path: Array, rate_hz: float) -> Array:
    """Along the line of travel, across it and up, each without its slow changes."""
    velocity = gaussian_filter1d(np.gradient(path, axis=0), 0.03 * rate_hz, axis=0) * rate_hz
    steady = uniform_filter1d(velocity, round(4 * rate_hz), axis=0)
    heading = np.exp(-1j * np.arctan2(steady[:, 1], steady[:, 0]))
    swing = velocity - steady
    level = (swing[:, 0] + 1j * swing[:, 1]) * heading
    return np.stack([level.real, level.imag, velocity[:, 2]], axis=1)


def _likeness(signal: Array, lags: int) -> Array:
    """Pearson's r between the signal and itself at each lag, over the part that overlaps."""
    n = len(signal)
    count = n - np.arange(lags)
    sums, squares = (np.concatenate([[0], np.cumsum(x)]) for x in (signal, signal**2))
    head, tail = sums[count], sums[n] - sums[n - count]
    cross = correlate(signal, signal)[n - 1 : n - 1 + lags] - head * tail / count
    spread = (squares[count] - head**2 / count) * (
        squares[n] - squares[n - count] - tail**2 / count
    )
    return np.asarray(cross / np.sqrt(np.maximum(spread, 1e-18)))


def stride_period_s(path: Array, rate_hz: float) -> float | None:
    """The earliest lag at which the motion repeats nearly as well as it ever does."""
    lags = int(min(STRIDE_RANGE_S[1] * rate_hz, len(path) / (1 + _LEAST_OVERLAP)))
    if lags <= STRIDE_RANGE_S[0] * rate_hz:
        return None
    velocity = _body_velocity(path, rate_hz)
    likeness = np.mean([_likeness(axis, lags) for axis in velocity.T], axis=0)
    peaks = find_peaks(likeness, height=_LEAST_LIKENESS)[0]
    if not len(peaks := peaks[peaks >= STRIDE_RANGE_S[0] * rate_hz]):
        return None
    return _refined(likeness, peaks[likeness[peaks] >= 0.75 * likeness[peaks].max()][0]) / rate_hz


def _refined(signal: Array, peak: int) -> float:
    before, at, after = signal[peak - 1 : peak + 2]
    bend = before - 2 * at + after
    return float(peak + (0.5 * (before - after) / bend if bend else 0))


def continued(path: Array, stride: float, extra: int) -> Array:
    """With `extra` samples at each end that repeat the nearest stride, for filters to run into."""
    index = np.arange(len(path))

    def at(where: Array) -> Array:
        return np.stack([np.interp(where, index, axis) for axis in path.T], axis=1)

    head = at(stride + np.arange(-extra, 1.0))
    tail = at(index[-1] - stride + np.arange(extra + 1.0))
    return np.concatenate([head[:-1] - head[-1] + path[0], path, tail[1:] - tail[0] + path[-1]])


def _two_a_stride(dip: Array, stride: float) -> tuple[Array, NDArray[np.intp]]:
    """The dips and their peaks. A deep limp hides one of the two, until it is averaged away."""

    def peaks_of(signal: Array) -> NDArray[np.intp]:
        return np.asarray(find_peaks(signal, height=_LEAST_BOB_M, distance=0.25 * stride)[0])

    peaks = peaks_of(dip)
    if len(peaks) > 1 and np.median(np.diff(peaks)) > 0.8 * stride:
        index = np.arange(len(dip))
        before, after = (np.interp(index + half, index, dip) for half in (-stride / 2, stride / 2))
        dip = (before + 2 * dip + after) / 4
        peaks = peaks_of(dip)
    return dip, peaks


def sacrum_contacts(path: Array, rate_hz: float, stride_s: float) -> list[list[Contact]]:
    """Unbroken series of steps, each at the lowest point of the sacrum's bob.

    The path has no gaps, and includes a treadmill's travel.
    """
    stride = stride_s * rate_hz
    extra, width = int(0.9 * stride), 0.1 * stride
    longer = continued(path, stride, extra)
    # The second derivative at this width favours steps over a limp's once-a-stride rise.
    smooth = gaussian_filter1d(longer, width, axis=0, mode="nearest")
    dip = np.gradient(np.gradient(smooth[:, 2])) * width**2
    dip, peaks = _two_a_stride(dip, stride)
    outside = np.maximum(extra - peaks, peaks - extra - len(path) + 1)
    if (outside <= 0).sum() == 2:  # a short trial that just misses a contact: shift the cuts
        peaks = np.sort(peaks[np.argsort(outside)[:3]][np.sort(outside)[:3] < 0.08 * stride])
    else:
        peaks = peaks[outside <= 0]
    if len(peaks) < 3:
        return []
    peaks = peaks[dip[peaks] > 0.15 * np.median(dip[peaks])]
    velocity = np.gradient(smooth[:, 0] + 1j * smooth[:, 1])
    heading = uniform_filter1d(velocity, round(stride))
    leftward = (velocity * heading.conj()).imag / np.maximum(np.abs(heading), 1e-12)
    series = []
    for group in np.split(peaks, np.flatnonzero(np.diff(peaks) > 0.85 * stride) + 1):
        # The sacrum swings towards the foot that lands. Feet alternate, so all steps vote.
        first_is_left = leftward[group] @ (-1.0) ** np.arange(len(group)) > 0
        index = np.array([_refined(dip, peak) - extra for peak in group])
        if len(group) == 3:
            index += max(-index[0], 0) - max(index[-1] - len(path) + 1, 0)
        times = np.clip(index, 0, len(path) - 1) / rate_hz
        series.append(
            [
                Contact(float(t), "left" if (i % 2 == 0) == first_is_left else "right")
                for i, t in enumerate(times)
            ]
        )
    return series
