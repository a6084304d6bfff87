import io
from statistics import NormalDist
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import PolyCollection
from matplotlib.contour import ContourSet
from matplotlib.patches import FancyArrowPatch, Polygon
from scipy.stats import norm

from qpejax import Graph, Ordering, StatusError, plot, qpe_k, qpe_k_matrix
from qpejax.plot import fonts

X, NOISE = np.random.default_rng(0).normal(size=(2, 300))
Y = X**2 + NOISE
AWKWARD = ["$\\nosuchcommand$", 'a "b" <c> _d']


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def exact():
    """The true model of Y given X, with the methods of a flow."""
    model = SimpleNamespace(
        log_prob=lambda x, y: norm.logpdf(y - x**2),
        cdf=lambda x, y: norm.cdf(y - x**2),
        qpe=lambda x, y: 2 * x + 0 * y,
        check=lambda: model,
    )
    return model


def svg_text(ax):
    image = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image, format="svg")
    return image.getvalue()


def test_quantile_curves_are_the_true_ones(exact):
    ax = pyplot.subplots()[1]
    assert plot.density(X, Y, model=exact, ax=ax) is ax
    [curves] = [each for each in ax.collections if isinstance(each, ContourSet)]
    for level, path in zip(curves.levels, curves.get_paths(), strict=True):
        x, y = path.vertices.T
        np.testing.assert_allclose(y - x**2, NormalDist().inv_cdf(level), atol=0.1)


def test_the_surface_has_x_across(exact):
    mesh = plot.qpe_surface(X, Y, model=exact).collections[0]
    np.testing.assert_allclose(mesh.get_array(), 2 * mesh.get_coordinates()[..., 0])


def test_slices_of_a_true_model_lie_on_their_fits(exact):
    lines = plot.qpe_slices(X, Y, model=exact).lines
    assert len(lines) == 6
    for points, fit in zip(lines[::2], lines[1::2], strict=True):
        np.testing.assert_allclose(points.get_ydata(), fit.get_ydata(), atol=1e-4)


def test_direction_shows_the_residuals_of_qpe_k_in_any_units():
    axes, result = plot.direction(X + 1.7e9, 50 * Y, names=AWKWARD), qpe_k(X, Y)
    shown = [float(ax.get_title().split()[-1]) for ax in axes[:, 2]]
    assert shown == pytest.approx([float(result.forward), float(result.backward)], rel=0.01)
    assert axes[0, 2].get_ylim() == axes[1, 2].get_ylim()
    assert ">$\\nosuchcommand$</text>" in svg_text(axes[0, 0])


def test_around_draws_one_variable_with_its_own_edges():
    adjacency = np.zeros((5, 5), bool)
    adjacency[[0, 0, 1, 2, 3], [1, 2, 2, 3, 4]] = True
    trend = np.where(adjacency, [["", "bends", "rises", "falls", "bends"]], "")
    result = SimpleNamespace(adjacency=adjacency, names=("a", "b", "$c$", "d", "e"), trend=trend)
    for around in ("$c$", 2):
        ax = plot.graph(result, around=around)
        assert [text.get_text() for text in ax.texts[:-1]] == ["a", "b", r"\$c\$", "d", *"++−"]


def test_a_crowded_graph_draws_every_edge_and_signs_only_the_strong():
    rng = np.random.default_rng(0)
    adjacency = np.triu(rng.random((30, 30)) < 0.25, 1)
    trend, strength = np.where(adjacency, "rises", ""), rng.random((30, 30))
    ax = plot.graph(SimpleNamespace(adjacency=adjacency, trend=trend, strength=strength))
    edges = [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    clear = [edge for edge in edges if edge.get_alpha() is None]
    assert len(edges) == adjacency.sum() > 2 * len(clear)
    assert sum(text.get_text() == "+" for text in ax.texts) == len(clear) >= 30
    assert f"{len(edges) - len(clear)} weaker edges" in ax.texts[-1].get_text()


def test_graph_shows_names_as_text_and_stability_without_colour():
    adjacency = np.array([[0, 1, 1], [0, 0, 0], [0, 0, 0]])
    ax = plot.graph(adjacency, names=[*AWKWARD, "c"], stability=adjacency * [0, 0.9, 0.2])
    firm, doubtful = (patch for patch in ax.patches if isinstance(patch, FancyArrowPatch))
    assert firm.get_linewidth() > doubtful.get_linewidth()
    assert firm.get_linestyle() != doubtful.get_linestyle()
    assert ">$\\nosuchcommand$</text>" in svg_text(ax)


def test_only_decided_edges_get_a_head_and_each_gets_its_sign():
    adjacency = np.array([[0, 1, 1], [0, 0, 0], [0, 0, 0]], bool)
    result = SimpleNamespace(
        adjacency=adjacency,
        decided=adjacency & [[False, True, False]],
        strength=adjacency * [0, 0.9, 0.2],
        trend=np.where(adjacency, [["", "falls", "spread only"]], ""),
    )
    ax = plot.graph(result)
    strong, weak = (patch for patch in ax.patches if isinstance(patch, FancyArrowPatch))
    assert strong.get_linewidth() > weak.get_linewidth()
    assert sum(type(patch) is Polygon for patch in ax.patches) == 1
    *signs, caption = (text.get_text() for text in ax.texts[3:])
    assert signs == ["−", "±"]
    assert all(word in caption for word in ("− falls", "± spread only", "undecided"))


@pytest.mark.filterwarnings("error")
def test_a_letter_that_the_default_font_lacks_comes_from_another():
    ax = plot.graph([[0, 1], [0, 0]], names=["Ⓐ", "b"])  # In the STIX fonts that matplotlib ships.
    assert ">Ⓐ</text>" in svg_text(ax)
    ax.figure.savefig(io.BytesIO(), format="png")


def test_letters_that_no_font_has_get_one_note_and_no_boxes(monkeypatch):
    monkeypatch.setattr(fonts, "_family_with", lambda letter: None)
    with pytest.warns(UserWarning, match="no installed font") as caught:
        image = svg_text(plot.graph([[0, 1], [0, 0]], names=["気温", "収穫"]))
    assert len(caught) == 1
    assert r">\u6c17\u6e29</text>" in image


def test_fisher_information_marks_the_least_of_each_round():
    statistics = np.array([[1.0, 9, 4], [np.nan, 8, 3]])
    ax = plot.fisher_information(Ordering(np.array([1, 2, 0]), statistics, 0), names="abc")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "c", "a"]
    cells, marks = ax.images[0].get_array(), ax.collections[0].get_offsets().astype(int)
    assert [cells[row, round_ - 1] for round_, row in marks] == [1, 3]


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda: plot.graph([[0, 1], [1, 0]]), ValueError, "cycle"),
        (lambda: plot.graph(np.zeros((4, 2, 2))), ValueError, "one graph"),
        (lambda: plot.graph(np.zeros((2, 2)), names=["a"]), ValueError, "2 names"),
        (lambda: plot.graph([[0]], names=["rain"], around="rian"), ValueError, "mean 'rain'"),
        (lambda: plot.graph([[0]], around=1), ValueError, "index below 1"),
        (lambda: plot.graph(Graph(np.zeros((2, 2)), None, None, 1)), StatusError, "NON_FINITE"),
        (lambda: plot.density(X, Y * np.nan), ValueError, "finite"),
        (lambda: plot.density(X, 0 * Y), StatusError, "CONSTANT"),
        (lambda: plot.direction(X, Y, axes=[1, 2]), ValueError, r"\(2, 3\)"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_figure(draw, error, message):
    with pytest.raises(error, match=message):
        draw()
    assert pyplot.get_fignums() == []


def test_the_heat_map_shades_the_favoured_direction_of_dependent_pairs_alone():
    x, noise, other = np.random.default_rng(0).normal(size=(3, 300))
    found = qpe_k_matrix(np.stack([x**2 + 0.3 * noise, x, other, 0 * x], axis=1))
    ax = plot.direction_matrix(found, names=["effect", "cause", "other", "flat"])
    shaded = ax.images[0].get_array()
    assert np.argwhere(~shaded.mask).tolist() == [[1, 0]]
    assert shaded[1, 0] == found.score[1, 0]
    assert all(3 in cross for cross in ax.collections[0].get_offsets())
    assert (~plot.direction_matrix(found, alpha=1).images[0].get_array().mask).sum() == 3
    with pytest.raises(ValueError, match="one result of `qpe_k_matrix`"):
        plot.direction_matrix(found[0])


def test_the_band_is_twice_the_gaps_spread_over_fresh_samples():
    def drawn(seed, resamples):
        x, noise = np.random.default_rng(seed).normal(size=(2, 300))
        ax = plot.qpe_slices(x, x + noise, resamples=resamples)
        bands = [each for each in ax.collections if isinstance(each, PolyCollection)]
        pyplot.close(ax.figure)
        return ax.lines[2].get_ydata() - ax.lines[3].get_ydata(), bands

    gaps, bands = zip(*(drawn(seed, 20 * (seed < 4)) for seed in range(30)), strict=True)
    widths = []
    for band in bands[:4]:
        at, height = band[1].get_paths()[0].vertices.T
        widths.append([np.ptp(height[at == place]) for place in np.unique(at)])
    ratio = np.mean(widths, axis=0) / (4 * np.std(gaps, axis=0))
    assert 0.7 < np.median(ratio) < 1.4
    assert not bands[-1]
