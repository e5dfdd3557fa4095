"""The files of an experiment: its plots, its table, and the points that are plotted."""

import io
import math
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from cspsa.bench.ecg_output import _table
from cspsa.bench.report.plots import _drawing
from cspsa.bench.reproduce.contract import Outcome, Panel

_PANEL_INCHES = 5.0, 4.0
_MOST_ACROSS = 3


def write(folder: Path, stem: str, title: str, outcome: Outcome) -> list[Path]:
    """Write every file in full before any of them replaces an earlier one."""
    points = (
        (panel.title, curve.label, panel.x, x, panel.y, y)
        for panel in outcome.panels
        for curve in panel.curves
        for x, y in zip(np.ravel(curve.x).tolist(), np.ravel(curve.y).tolist(), strict=True)
    )
    rows = (list(row.values()) for row in outcome.rows)
    contents = {
        f"{stem}.png": _draw(title, outcome),
        f"{stem}.csv": _table(list(outcome.rows[0]), rows),
        f"{stem}-points.csv": _table(["panel", "curve", "x_name", "x", "y_name", "y"], points),
    }
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        for name, content in contents.items():
            Path(staging, name).write_bytes(content)
        return [Path(staging, name).replace(folder / name) for name in contents]


def _draw(title: str, outcome: Outcome) -> bytes:
    down = math.ceil(len(outcome.panels) / _MOST_ACROSS)
    across = math.ceil(len(outcome.panels) / down)
    width, height = _PANEL_INCHES
    file = io.BytesIO()
    with _drawing():
        figure = Figure(figsize=(width * max(across, 1.4), height * down), layout="constrained")
        figure.suptitle(title)
        for place, panel in enumerate(outcome.panels, 1):
            _draw_panel(figure.add_subplot(down, across, place), panel)
        figure.savefig(file, format="png", dpi=110)
    return file.getvalue()


def _draw_panel(axes: Axes, panel: Panel) -> None:
    for curve in panel.curves:
        axes.plot(curve.x, curve.y, curve.look, label=curve.label, markersize=3.5, linewidth=1.2)
    x_scale, y_scale = ("log" if axis in panel.log else "linear" for axis in "xy")
    axes.set(title=panel.title, xlabel=panel.x, ylabel=panel.y, xscale=x_scale, yscale=y_scale)
    axes.grid(alpha=0.25)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if name in panel.log:
            _label_plainly(axis)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, fontsize="small")


def _label_plainly(axis: Axis) -> None:
    """The default labels of a logarithmic axis need mathtext, which the style turns off."""
    low, high = axis.get_view_interval()
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
    if high < 100 * low:  # too few powers of ten to read the scale from
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
