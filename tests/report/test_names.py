"""Users' names stay text in printouts, HTML and figures."""

import io

from matplotlib.figure import Figure

from jaxroc import auc, roc_curve
from tests.cases import BASE, Y, close, clustered
from tests.studies.reads import analyse, simulated


def test_names_stay_text():
    fit = auc(Y, {"<script>x</script>": BASE, "a\x1b[2J\nb": BASE})
    assert "<script>" not in fit._repr_html_()
    assert "&lt;script&gt;" in fit._repr_html_()
    assert r"a\x1b[2J\nb" in str(fit)


def test_plot_shows_names_as_text():
    y, score, cluster = clustered(rows=250, clusters=90, markers=2)
    ax = Figure().subplots()
    assert (
        roc_curve(y, {r"$\oops{$": score[:, 0], "_b": score[:, 1]}, cluster=cluster).plot(ax=ax)
        is ax
    )
    ax.figure.savefig(io.BytesIO())  # It would fail on that name as mathematics.
    assert len(ax.get_legend().get_texts()) == len(ax.collections) == 2


def test_forest_plot_and_html_show_names_as_text():
    frame = simulated()
    study = analyse(frame.assign(reader=[rf"<b>$\oops{r}$" for r in frame.reader]))
    ax = study.plot(Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    close(ax.lines[0].get_xdata(), study.accuracy.value[:4])
    assert "<b>" not in study._repr_html_()
