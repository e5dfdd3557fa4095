"""The last stage on a noisy function, when values no longer tell which point is lower.

Long differences still give a usable gradient there. So take Newton steps without a line search,
shorten them each time they turn back (Kesten's rule), and report their average (Polyak's).
"""

import math

import numpy as np

from cspsa.blackbox import evaluate, reliable_value
from cspsa.core.result import Status
from cspsa.optimize.auto.stepper import Stepper
from cspsa.optimize.auto.tracker import Tracker
from cspsa.optimize.contract import Iterate, Outcome, Search, Task

_TURNS = 6  # without a budget to use up. Each further digit would cost 100 times as much
_GAIN_DECAY = 0.6
_STEP_DECAY = 1 / 6  # keeps a difference's bias in balance with the noise of the average
_SETBACK = 8.0  # deviations of noise by which a value must rise to condemn a step


def average(task: Task, tracker: Tracker, stepper: Stepper, tol: float) -> Search:
    frame, noise = tracker.meter.frame, tracker.meter.noise
    x = mean = frame.x
    level = float((yield from reliable_value(x)))
    # Rounding repeats itself, so it does not average out.
    patient = task.box.budgeted and level != frame.value
    last_move, turns, trust = np.zeros(x.size), 0, 1.0
    while (patient or turns < _TURNS) and task.box.remaining > tracker.cost + 2:
        trial = stepper.newton_point(trust * (1 + turns) ** -_GAIN_DECAY)
        move = trial - x
        if np.abs(frame.unscaled(move)).max() <= tol:
            break
        value = float((yield from evaluate(trial))[0])
        if math.isnan(value) or (value > level + _SETBACK * noise and not task.penalised):
            trust /= 2
            continue
        level += (value - level) / 2
        trust = min(1.0, 1.1 * trust)
        if move @ last_move < 0:
            turns += 1
            if tracker.meter.bias:
                tracker.meter = tracker.meter.with_step(
                    tracker.meter.step * (turns / (turns + 1)) ** _STEP_DECAY
                )
        x, last_move = trial, move
        mean = mean + (x - mean) * 2 / (turns + 2)
        yield Iterate(x if task.penalised else task.project(mean, 0.0), None, noise)
        known = stepper.gradient.support.size
        stepper.observe((yield from tracker.at(x, value, blended=True)), tracker.meter)
        if stepper.gradient.support.size > known:
            turns = 0
    advice = (
        "A larger max_evals averages further."
        if level != frame.value
        else "Compute it more precisely to go further."
    )
    return Outcome(
        Status.NOISE_FLOOR,
        f"Noise of about {noise:.1e} in the function hides any further gain. {advice}",
    )
