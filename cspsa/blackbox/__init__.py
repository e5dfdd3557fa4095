"""The only code that calls a user's function.

An algorithm is a generator. It yields a batch of probes, is sent their values, and returns its
result. The driver supplies the budget, the bounds, failure handling, workers and the journal.
"""

from cspsa.blackbox.box import BlackBox, BlackBoxOptions
from cspsa.blackbox.driver import drive as drive
from cspsa.blackbox.protocol import Probe, Steps, Stop, evaluate, reliable_value

__all__ = [
    "BlackBox",
    "BlackBoxOptions",
    "Probe",
    "Steps",
    "Stop",
    "evaluate",
    "reliable_value",
]
