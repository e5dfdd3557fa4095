"""One way to run tasks for every form of ``workers``: processes, an executor, Dask, or a map.

===========  ==========================================================
`pool`       hands tasks out, and delivers their values or `outcomes`
`errand`     the function as it travels, with its random `streams`
`sandbox`    a process that can be killed, with all that it has started
`executors`  what the users' executors need beyond ``submit``
`cluster`    the same for Dask
`halt`       ending early, at a deadline or on SIGTERM
===========  ==========================================================
"""

from cspsa.core.workers.halt import Abandoned, Halt
from cspsa.core.workers.outcomes import TimedOut, WorkerError
from cspsa.core.workers.pool import MAX_WINDOW, Pool, Workers, check_workers

__all__ = [
    "MAX_WINDOW",
    "Abandoned",
    "Halt",
    "Pool",
    "TimedOut",
    "WorkerError",
    "Workers",
    "check_workers",
]
