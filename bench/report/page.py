"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib import resources

from cspsa.bench.report import plots, summary
from cspsa.bench.report.pictures import reconstructions
from cspsa.bench.report.profiles import FIGURES, SOLVED, Profile, profiles
from cspsa.bench.report.summary import (
    Comparison,
    Line,
    count_text,
    detail_text,
    error_text,
    label,
    time_text,
)
from cspsa.bench.runner.rows import Row
from cspsa.bench.suites.contract import SOLVED_AT
from cspsa.bench.suites.solvers import RECOVERED

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_READING = (
    "Every figure is a median over seeds, and a seed with no answer counts as infinite. Lower left "
    "is better. Lines join one method's budgets, and the large marker is the largest. "
    "Where a method has two parts, the colour is the first and the shape is the second. A hollow "
    "marker did not end in success on every seed, as when its budget ran out. "
    f"Errors below {plots.FLOOR:g} or above {plots.CEILING:g} are drawn at those values."
)
_PHASE = (
    f"The share of seeds on which x is recovered to {RECOVERED:g} from m exact Gaussian "
    "measurements, when s of its n entries are not zero. The orange curve is the limit of least "
    "‖x‖₁ for large n, after Donoho and Tanner. Grey squares have not been run."
)
_PROFILES = (
    f"Each curve is the {SOLVED}, after Moré and Wild. Upper left is better. A problem counts as "
    "solved from the first point evaluated whose noiseless value is low enough. Each seed has an "
    "equal part in its problem, and one with no answer, as after a time-out, is not solved."
)
_SHADES = 5  # style.css has one class for each


def page(rows: Sequence[Row]) -> str:
    by_suite = summary.grouped(summary.comparisons(rows), lambda found: found.suite.name)
    sections = {name: "".join(_suite(found)) for name, found in by_suite.items()}
    if drawn := profiles(rows):
        parts = (part for profile in drawn for part in _profile(profile))
        sections["data profiles"] = _each("p", [_PROFILES]) + "".join(parts)
    if diagrams := summary.phase_diagrams(rows):
        picture = _picture(plots.phase(diagrams), "Recovery phase diagrams")
        lost = (f"{label(d.method)}: {d.unanswered} cells" for d in diagrams if d.unanswered)
        note = f" No answer counts as not recovered ({text})." if (text := "; ".join(lost)) else ""
        sections["phase diagram"] = f"<p>{escape(_PHASE + note)}</p>{picture}"
    for title, pictures in reconstructions(rows):
        shown = _each("h3", [title]) + _picture(plots.side_by_side(pictures), title)
        sections["reconstructions"] = sections.get("reconstructions", "") + shown
    if reasons := summary.reasons(rows):
        sections["failures and skips"] = f"<ul>{_each('li', reasons)}</ul>"
    sections["versions and hardware"] = _environments(rows)
    anchors = {name: name.split()[0] for name in sections}
    counts = Counter(row.status for row in rows).most_common()
    tally = f"{len(rows):,} cells: " + ", ".join(f"{count:,} {status}" for status, count in counts)
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            "<title>cspsa benchmark</title>",
            f"<style>{resources.files(__package__).joinpath('style.css').read_text()}</style>",
            "</head><body><h1>cspsa benchmark</h1><nav>",
            *(f'<a href="#{anchor}">{name}</a>' for name, anchor in anchors.items()),
            f"</nav>{_each('p', [tally + '.', _READING])}",
            *(f'<h2 id="{anchors[name]}">{name}</h2>{body}' for name, body in sections.items()),
            "</body></html>\n",
        ]
    )


def _suite(found: list[Comparison]) -> Iterator[str]:
    yield _each("p", [f"The error is the {found[0].suite.error}."])
    for comparison in found:
        yield _each("h3", [comparison.title])
        if (svg := plots.accuracy(comparison)) is not None:
            yield _picture(svg, f"Error against time and {comparison.suite.unit}")
        ranking = comparison.ranking()
        if comparison.suite.crossed:
            yield _each("p", [f"Error and time, with {comparison.suite.crossed}."])
            yield _crossed(ranking)
            ranking = [line for line in ranking if len(line.method) == 1 or line is ranking[0]]
        yield _table(comparison, ranking)
        if len(ranking) < len(comparison.lines):
            everything = _table(comparison, comparison.lines)
            yield f"<details><summary>Every method and budget</summary>{everything}</details>"


def _profile(profile: Profile) -> Iterator[str]:
    yield _each("h3", [f"{profile.suite}: {profile.title}"])
    yield _picture(plots.data_profile(profile), f"Data profile of {profile.title}")
    yield _plain_table(["method", *FIGURES], (curve.cells for curve in profile.curves))

    def cost(line: Line | None) -> str:
        return "not run" if line is None else count_text(line.detail(SOLVED_AT))

    each = _plain_table(
        ["problem", *(label(curve.method) for curve in profile.curves)],
        (
            [name, *(cost(curve.lines.get(name)) for curve in profile.curves)]
            for name in profile.problems
        ),
    )
    yield f"<details><summary>Evaluations to solve each problem</summary>{each}</details>"


def _plain_table(header: Iterable[str], body: Iterable[Iterable[str]]) -> str:
    lines = [_each("th", header), *(_each("td", cells) for cells in body)]
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>"


def _table(comparison: Comparison, lines: Iterable[Line]) -> str:
    columns = comparison.columns()
    header = [
        "method",
        "budget",
        comparison.suite.unit,
        "error",
        "worst",
        "time",
        *columns.values(),
        "seeds",
        "status",
    ]
    body = []
    for line in lines:
        worst = max(math.inf if row.error is None else row.error for row in line.rows)
        figures = [count_text(line.budget), count_text(line.evaluations)]
        figures += [error_text(line.error), error_text(worst), time_text(line.seconds)]
        figures += [detail_text(line.detail(name)) for name in columns]
        cells = _each("td", [label(line.method), *figures, str(len(line.rows))])
        kind = "good" if line.success else "poor"
        body.append(f'<tr>{cells}<td class="{kind}"{_tip(line)}>{escape(line.status)}</td></tr>')
    return f'<table class="ranked"><tr>{_each("th", header)}</tr>{"".join(body)}</table>'


def _crossed(ranking: list[Line]) -> str:
    """Error and time for each pair. The shade lightens each time that the error doubles."""
    pairs = {line.method: line for line in ranking if len(line.method) == 2}
    across, down = (sorted({method[part] for method in pairs}) for part in (0, 1))
    least = max(plots.FLOOR, min((line.error for line in pairs.values()), default=0))

    def square(line: Line | None) -> str:
        if line is None or not math.isfinite(line.error):
            return f"<td>{escape(line.status) if line else ''}</td>"
        shade = int(min(_SHADES, math.log2(max(line.error / least, 1))))
        below = time_text(line.seconds) + ("" if line.success else f", {line.status}")
        text = f"{error_text(line.error)}{_each('small', [below])}"
        return f'<td class="shade-{shade}"{_tip(line)}>{text}</td>'

    body = (
        _each("th", [label((name,))]) + "".join(square(pairs.get((top, name))) for top in across)
        for name in down
    )
    header = _each("th", ["", *(label((name,)) for name in across)])
    return f'<table class="crossed"><tr>{"</tr><tr>".join([header, *body])}</tr></table>'


def _environments(rows: Sequence[Row]) -> str:
    seen = Counter(tuple(row.environment.items()) for row in rows if row.environment)
    mixed = ["These results come from different set-ups, so their times may not be comparable."]
    listed = (
        f"{count:,} cells: " + ", ".join(f"{name} {value}" for name, value in facts)
        for facts, count in seen.most_common()
    )
    return _each("p", [*(mixed if len(seen) > 1 else ()), *listed])


def _tip(line: Line) -> str:
    """The message of the first seed that was not a success, to show under the pointer."""
    message = next((row.message for row in line.rows if not row.success), "")
    return f' title="{escape(label((message,)))}"' if message else ""


def _picture(svg: bytes, description: str) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
