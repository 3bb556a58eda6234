"""The compiled parts of `sim_backend.circuit`."""

import numpy as np

from core.arrays import Floats
from core.compiling import compiled

_REMEMBERED = 32  # folds whose responses can overlap
_LOOKS = 128  # the table's points over which a comparator's input counts as a straight line
_INPUT, _COUNT, _FREE_AT, _NEWEST = range(4)  # in a state; the folds' times and sizes follow
_TIMES, _SIZES = 4, 4 + _REMEMBERED


def new_state() -> Floats:
    """That of a loop that has had no input yet."""
    state = np.zeros(_SIZES + _REMEMBERED)
    state[_INPUT], state[_TIMES:_SIZES] = np.nan, -np.inf
    return state


@compiled()
def step_response(count: int, slew: float, period: float, decay: float, smoothing: float) -> Floats:
    """An op-amp with a slew limit and a second pole, then a filter. Times count the points."""
    second_pole = 2 / decay
    gain = ((2 * np.pi / period) ** 2 + decay**-2) / second_pole
    fastest = 1 / slew if slew else np.inf
    passed = 1 - np.exp(-1 / smoothing) if smoothing else 1.0
    response, inner, output = np.zeros(count), 0.0, 0.0
    for n in range(1, count):
        inner += min(max(gain * (1 - output), -fastest), fastest)
        output += second_pole * (inner - output)
        response[n] = response[n - 1] + passed * (output - response[n - 1])
    return response


@compiled()
def run_loop(
    inputs: Floats,
    levels: Floats,
    trip: float,
    state: Floats,
    response: Floats,
    interval: float,
    delay: float,
    hold_off: float,
) -> Floats:
    """One ADC's outputs. Voltages count fold steps, and times count samples back from the next."""
    outputs, length = np.empty(len(inputs)), interval * (len(response) - 1)
    for n, value in enumerate(inputs):
        last, count = state[_INPUT], int(state[_COUNT])
        if np.isnan(last):
            last, count = value, int(np.argmin(np.abs(levels - value)))
        time, output = -1.0, np.nan
        while True:
            time = min(max(time, state[_FREE_AT]), 0.0)
            is_moving = time < state[_TIMES + int(state[_NEWEST])] + length
            until = min(time + _LOOKS * interval, 0.0) if is_moving else 0.0
            start = value + (value - last) * time - levels[count]
            start += _still_to_come(state, response, interval, time)
            output = value + (value - last) * until - levels[count]
            output += _still_to_come(state, response, interval, until)
            beyond = start if abs(start) > trip else output
            turn = int(beyond > trip) - int(beyond < -trip)
            if turn and state[_FREE_AT] <= time and 0 <= count + turn < len(levels):
                if abs(start) <= trip:
                    time += (until - time) * (turn * trip - start) / (output - start)
                newest = (int(state[_NEWEST]) + 1) % _REMEMBERED
                state[_TIMES + newest] = time + delay
                state[_SIZES + newest] = levels[count + turn] - levels[count]
                state[_NEWEST], state[_FREE_AT], count = newest, time + hold_off, count + turn
            elif (time := until) == 0:
                break
        outputs[n], state[_INPUT], state[_COUNT] = output, value, count
        state[_FREE_AT] -= 1
        for place in range(_TIMES, _SIZES):
            state[place] -= 1
    return outputs


@compiled()
def _still_to_come(state: Floats, response: Floats, interval: float, time: float) -> float:
    """The part of the latest folds that has not reached the output at `time`."""
    left = 0.0
    for back in range(_REMEMBERED):
        fold = (int(state[_NEWEST]) - back) % _REMEMBERED
        place = max(time - state[_TIMES + fold], 0.0) / interval
        if place >= len(response) - 1:
            break
        point = int(place)
        done = response[point] + (place - point) * (response[point + 1] - response[point])
        left += state[_SIZES + fold] * (1 - done)
    return left
