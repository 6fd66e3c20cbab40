"""From settled contacts to the events of walking: step, stride, gait and bout."""

import math

from dsp import rows as r
from dsp.footfall import LEFT, RIGHT, left_log_odds, pull, take_profile, timing_correction
from dsp.intake import LOW_RATE_HZ
from dsp.jit import Record, inner, layout, merged
from dsp.lattice import NO_STEP, WRAP
from dsp.loop import V
from dsp.maths import Vector, dot, fill, load, scaled, store, unit
from dsp.mounting import body_axes, face_forward, note_step
from dsp.pool import POOL, add_window, clear_pool, read_pool
from dsp.reasons import (
    BELT_MOVED,
    FEW_STRIDES,
    IRREGULAR,
    LOW_RATE,
    MOUNTING_UNSURE,
    NOT_LEVEL_WALKING,
    TRUNK_ROCKING,
)
from dsp.stride import Axes, measure_stride, step_length_m, stride_effort
from dsp.trace import ACC, RATE_HZ, damage, mean_vector, time_at
from dsp.trust import MOST_DAMAGE, state_uncertainty, stride_reasons, window_reasons
from dsp.turns import is_turning
from dsp.window import (
    measure_harmonic_ratios,
    measure_mean_stride,
    measure_pace,
    measure_regularity,
    restart_window,
    roll_window,
    step_at,
    usual_stride_s,
)

_USUAL_STEP_CELLS = 30
_CLOSEST_CELLS = 8
_TILT_STEPS = 6  # gravity is the mean acceleration over this many
_STEADY_STRIDES = 4  # of either foot, before the first window
_SLIPPED = math.cos(math.radians(20))
_TURNED = math.cos(math.radians(30))

BOUT = layout(
    start_s="f8",
    end_s="f8",
    steps="i8",
    strides="i8",  # of either foot, so one for each step
    lengths_m="f8",
    unlevel_strides="i8",
    reasons="i8",
    left_log_odds="f8",
    forward=("f8", 3),  # when the window began
    moved_at="i8",  # the step at which the belt last moved
    pool=POOL,
)

TOTALS = layout(
    steps="i8", strides="i8", bouts="i8", walking_s="f8", distance_m="f8", reasons="i8", pool=POOL
)


@inner
def _candidate(state: Record, node: int) -> Record:
    return state.contacts.lattice.nodes[node & WRAP].candidate


@inner
def _observe(state: Record, found: int) -> bool:
    """Take the profiles of the contacts just settled, and learn the mounting from them."""
    contacts, model, moved = state.contacts, state.model, False
    for i in range(found):
        candidate, origin = _candidate(state, contacts.found[i]), contacts.origin[i]
        cells = (
            _USUAL_STEP_CELLS
            if origin == NO_STEP
            else candidate.cell - _candidate(state, origin).cell
        )
        profile = step_at(state.window, state.window.count + i).profile
        take_profile(state.trace, candidate, cells, profile)
        braking, sway = pull(profile, model.braking), pull(profile, model.sway)
        moved |= note_step(state.mounting, load(candidate.up), braking, sway)
    face_forward(state.mounting, load(_candidate(state, contacts.found[found - 1]).up))
    return moved


@inner
def _open_bout(state: Record, found: int) -> None:
    bout = state.bout
    bout.steps = bout.strides = bout.unlevel_strides = bout.reasons = 0
    bout.lengths_m = bout.left_log_odds = 0.0
    clear_pool(bout.pool)
    for i in range(
        found - 1, -1, -1
    ):  # backwards, so that the later steps tell the first one's side
        _, left = body_axes(state.mounting, load(_candidate(state, state.contacts.found[i]).up))
        sway = pull(step_at(state.window, state.window.count + i).profile, state.model.sway)
        bout.left_log_odds = left_log_odds(dot(sway, left), bout.left_log_odds)
    bout.left_log_odds *= -1


@inner
def _place_step(state: Record, node: int, linked: bool) -> Record:
    """Give a contact its side and moment, and report it."""
    bout, window, candidate = state.bout, state.window, _candidate(state, node)
    step, before = step_at(window, window.count), step_at(window, window.count - 1)
    window.count += 1
    forward, left = body_axes(state.mounting, load(candidate.up))
    expected = bout.left_log_odds if linked or bout.steps == 0 else 0.0
    bout.left_log_odds = left_log_odds(dot(pull(step.profile, state.model.sway), left), expected)
    step.side = LEFT if bout.left_log_odds > 0 else RIGHT
    correction = timing_correction(
        step.profile, forward, scaled(left, 1.0 * step.side), state.model.timing
    )
    earliest = before.position + _CLOSEST_CELLS if bout.steps else 1.0 * state.trace.first
    step.position = min(max(candidate.position + correction, earliest), state.trace.end - 1.0)
    step.follows = bout.steps > 0 and linked and step.side != before.side
    step.step_s = (step.position - before.position) / RATE_HZ
    step.whole, step.reasons = False, 0
    bout.end_s = time_at(state.trace, step.position)
    if bout.steps == 0:
        bout.start_s = bout.end_s
    bout.steps += 1
    r.new_row(state.rows, r.STEP, r.SHORT_SIZE, bout.end_s, bout.end_s, 1.0 * step.side)
    return step


@inner
def _up_over(state: Record, steps: int) -> Vector:
    window = state.window
    start, end = step_at(window, window.count - 1 - steps), step_at(window, window.count - 1)
    return unit(mean_vector(state.trace, ACC, int(start.position), int(end.position)))


@inner
def _report_stride(state: Record, step: Record, axes: Axes) -> None:
    window, bout, trace, stride = state.window, state.bout, state.trace, step.stride
    start = step_at(window, window.count - 3).position
    start_s = time_at(trace, start)
    row = state.rows.numbers[
        r.new_row(state.rows, r.STRIDE, r.STRIDE_SIZE, start_s, bout.end_s, 1.0 * step.side) :
    ]
    reasons, damaged = damage(trace, int(start), int(step.position))
    bout.reasons |= reasons
    if damaged > 2 * MOST_DAMAGE:
        return
    has_gyro = measure_stride(
        trace, start, step.position, axes, state.walker, state.model, state.work, stride
    )
    step.whole, step.reasons = True, stride_reasons(stride, has_gyro)
    step.turning = is_turning(state.turns, trace, int(start), int(step.position), axes[V])
    step.step_length_m = step_length_m(stride, step.step_s, has_gyro)
    bout.strides += 1
    bout.lengths_m += stride.length_m
    if step.reasons & NOT_LEVEL_WALKING:
        bout.unlevel_strides += 1
        return
    row[r.STRIDE_LENGTH], row[r.STRIDE_SPEED] = stride.length_m, stride.length_m / stride.duration_s
    stride_effort(stride, state.walker, state.work, row[r.STRIDE_EFFORT :])


@inner
def _standing_reasons(state: Record) -> int:
    return (
        LOW_RATE * (state.intake.interval_s * LOW_RATE_HZ > 1)
        | MOUNTING_UNSURE * state.mounting.unsure
    )


@inner
def _report_window(state: Record, stride_s: float, strides: int) -> None:
    window, bout = state.window, state.bout
    start, end = step_at(window, window.first).position, step_at(window, window.count - 1).position
    whole_strides = 1.0 * ((strides + 1) // 2)
    row = state.rows.numbers[
        r.new_row(
            state.rows, r.GAIT, r.GAIT_SIZE, time_at(state.trace, start), bout.end_s, whole_strides
        ) :
    ]
    reasons, damaged = damage(state.trace, int(start), int(end))
    unlevel = rocking = 0
    for index in range(window.first + 2, window.count):
        unlevel += step_at(window, index).reasons & NOT_LEVEL_WALKING != 0
        rocking += step_at(window, index).reasons & TRUNK_ROCKING != 0
    measure_pace(window, stride_s, row)
    if damaged <= MOST_DAMAGE:
        measure_regularity(window.autocorrelation, window.lag_s, row)
    if window.lag_s > 1.01 * stride_s:  # the contacts do not cut the signal into its true strides
        reasons |= IRREGULAR
        fill(row[r.CADENCE : r.RMS], math.nan)
        fill(row[r.STEP_TIME : r.DEVIATION], math.nan)
    elif damaged <= MOST_DAMAGE:
        measure_harmonic_ratios(window, row)
        measure_mean_stride(window, stride_s, state.walker, state.work, row)
    reasons |= _standing_reasons(state) | window_reasons(row)
    reasons |= BELT_MOVED * (bout.moved_at >= window.first) | TRUNK_ROCKING * (
        2 * rocking > strides
    )
    if 3 * unlevel > strides:
        reasons |= NOT_LEVEL_WALKING
        fill(row[r.SPEED : r.UNCERTAINTY], math.nan)
    else:
        add_window(state.totals.pool, row, reasons, window.full)
    add_window(bout.pool, row, reasons & ~NOT_LEVEL_WALKING, window.full)
    state_uncertainty(row, state.model, state.walker, reasons)


@merged
def _take_step(state: Record, node: int, linked: bool, moved: bool) -> None:
    window, bout = state.window, state.bout
    step = _place_step(state, node, linked)
    steps = 0 if bout.steps == 1 else window.count - 1 - window.first
    up = (
        _up_over(state, min(steps - steps % 2, _TILT_STEPS))
        if steps >= 2
        else load(_candidate(state, node).up)
    )
    moved |= steps >= 4 and dot(_up_over(state, 2), _up_over(state, steps - steps % 2)) < _SLIPPED
    if moved:
        bout.moved_at = window.count - 1
        bout.reasons |= BELT_MOVED
    if moved or steps == 0 or dot(load(bout.forward), load(state.mounting.forward)) < _TURNED:
        store(bout.forward, load(state.mounting.forward))
        restart_window(window)
    elif steps >= 2:
        forward, left = body_axes(state.mounting, up)
        if step.follows and step_at(window, window.count - 2).follows:
            _report_stride(state, step, (forward, left, up))
        stride_s, strides = roll_window(
            window, state.trace, state.contacts.lattice.period, (forward, left, up)
        )
        if strides >= _STEADY_STRIDES:
            _report_window(state, stride_s, strides)


@inner
def take_contacts(state: Record, found: int) -> None:
    """Report what follows from the contacts just settled. More than one opens a bout."""
    contacts, opens = state.contacts, found > 1
    moved = _observe(state, found)
    if opens:
        _open_bout(state, found)
    for i in range(found):
        linked = contacts.origin[i] != NO_STEP and not contacts.missed
        _take_step(state, contacts.found[i], linked, moved and i == 0)


@inner
def close_bout(state: Record, reasons: int) -> None:
    bout, totals = state.bout, state.totals
    state.contacts.walking = False
    strides = (bout.strides + 1) // 2
    row = state.rows.numbers[
        r.new_row(state.rows, r.BOUT, r.BOUT_SIZE, bout.start_s, bout.end_s, 1.0 * strides) :
    ]
    level = 2 * bout.unlevel_strides <= bout.strides
    if bout.pool.windows == 0:  # too short for symmetry or effort, but it has a pace
        reasons |= FEW_STRIDES | _standing_reasons(state)
        if bout.strides and level:
            measure_pace(state.window, usual_stride_s(state.window)[0], row)
            add_window(totals.pool, row, reasons, False)
    else:
        reasons |= read_pool(bout.pool, row)
    row[r.STEPS] = bout.steps
    totals.steps += bout.steps
    totals.bouts += 1
    totals.reasons |= bout.reasons
    if level:
        row[r.DISTANCE] = bout.steps * bout.lengths_m / (2 * bout.strides)
        totals.strides += strides
        totals.walking_s += bout.end_s - bout.start_s
        totals.distance_m += row[r.DISTANCE] if bout.strides else 0.0
    else:
        reasons |= NOT_LEVEL_WALKING
        fill(row[r.SPEED : r.UNCERTAINTY], math.nan)
        fill(row[r.EFFORT_MEAN : r.BOUT_SIZE], math.nan)
    state_uncertainty(row, state.model, state.walker, reasons | bout.reasons)
