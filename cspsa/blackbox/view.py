"""A run as one part of an algorithm sees it: in other variables, or with less of the budget."""

from cspsa.blackbox.box import BlackBox


class View(BlackBox):
    """A copy of ``box`` whose attributes may be changed, and whose counts stay those of the run."""

    def __init__(self, box: BlackBox) -> None:
        self.__dict__.update(box.__dict__)
        self._box = box

    @property
    def nfev(self) -> int:  # type: ignore[override]
        return self._box.nfev


def capped(box: BlackBox, evaluations: float) -> BlackBox:
    """With at most so many ``evaluations`` left."""
    if evaluations >= box.remaining:
        return box
    view = View(box)
    view.max_evals = box.nfev + int(evaluations)
    return view
