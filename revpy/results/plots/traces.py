"""Each parameter's path through the iterations, beside its density."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from revpy.errors import RevError
from revpy.machine.kernels import Vector
from revpy.results.plots.figures import COLOURS, VERBATIM, new_figure, open_frame
from revpy.results.trace import Trace

MOST_PANELS = 12
_BINS = 256


def _worst(trace: Trace) -> list[str]:
    """The first column that changes, which is usually the posterior, and those of lowest ESS."""
    moving = [s for s in trace.summaries.values() if s.ess > 0]
    chosen = moving[:1] + sorted(moving[1:], key=lambda s: s.ess)[: MOST_PANELS - 1]
    return [s.name for s in moving if s in chosen] or trace.names[:MOST_PANELS]


def plot_trace(trace: Trace, names: Sequence[str] | None = None) -> Figure:
    """Trace and density plots after the burn-in, in a colour for each run. A vector's name stands
    for its elements. By default, the posterior and the eleven columns of lowest ESS."""
    variables = trace.runs[0].variables
    asked = [names] if isinstance(names, str) else names or ()
    shown = [c for name in asked for c in variables.get(name) or [name]] or _worst(trace)
    if not 0 < len(shown) <= 100:
        raise RevError(f"a figure can show from 1 to 100 columns, not {len(shown)}")
    figure = new_figure(8.0, 0.8 + 1.25 * len(shown))
    rows = figure.subplots(len(shown), 2, squeeze=False, sharey="row", width_ratios=[5, 1])
    for name, (path, density) in zip(shown, rows, strict=True):
        for run, values, colour in zip(trace.kept, trace.chains(name), cycle(COLOURS)):
            path.plot(run.iterations, values, color=colour, linewidth=0.5, alpha=0.8)
            _draw_density(density, values[np.isfinite(values)], colour)
        *_, ess, r_hat, note = trace.summaries[name].cells()
        path.set_title(name, loc="left", fontsize=10, fontweight="bold", **VERBATIM)
        figures = f"ESS {ess}, R-hat {r_hat}" if ess != "-" else note
        path.set_title(figures, loc="right", fontsize=9)
        path.margins(x=0)
        path.ticklabel_format(axis="y", useOffset=False)
        path.xaxis.set_major_formatter("{x:,.10g}")
        path.tick_params(labelsize=8)
        density.set(xticks=[], xlim=(0, None))
        open_frame(path)
        open_frame(density)
    rows[-1, 0].set_xlabel("Row of the combined log" if trace.runs[0].combined else "Iteration")
    rows[-1, 1].set_xlabel("Density")
    if 1 < len(trace.runs) <= len(COLOURS):
        keys = [Line2D([], [], color=c, label=f"Run {i}") for i, c in enumerate(COLOURS, 1)]
        figure.legend(
            handles=keys[: len(trace.runs)], loc="outside upper center", ncols=6, frameon=False
        )
    return figure


def _draw_density(axes: Axes, values: Vector, colour: str) -> None:
    """Counts get their frequencies. Reals get a Gaussian kernel of Silverman's width, reflected at
    the extremes so that no mass is drawn where a parameter cannot be."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2 or (len(levels) <= 50 and not (levels % 1).any()):
        axes.plot(
            counts / max(len(values), 1), levels, "o-", color=colour, markersize=2.5, linewidth=0.6
        )
        return
    low, span = levels[0], levels[-1] - levels[0]
    unit = (values - low) / span
    heights, edges = np.histogram(unit, _BINS, density=True)
    spread = min(unit.std(), np.ptp(np.quantile(unit, [0.25, 0.75])) / 1.34) or unit.std()
    width = max(0.9 * spread * len(values) ** -0.2 * _BINS, 0.5)
    kernel = np.exp(-0.5 * (np.arange(-_BINS, _BINS + 1) / width) ** 2)
    smooth = np.convolve(np.pad(heights, _BINS, "symmetric"), kernel / kernel.sum(), "valid")
    centres = low + span * (edges[:-1] + edges[1:]) / 2
    axes.plot(smooth / span, centres, color=colour, linewidth=1)
    axes.fill_betweenx(centres, smooth / span, color=colour, alpha=0.15, linewidth=0)
