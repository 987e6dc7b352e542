import numpy as np
import pytest
from marked_up import MARKUP, MODEL, POINT

import brownzyme as bz
from brownzyme._measures.kinds import KINDS
from brownzyme._pictures.figures import save_figure


@pytest.mark.quick_cases(6)
@pytest.mark.parametrize("kind", KINDS)
def test_each_plot_is_drawn_and_tabulated_with_markup_as_text(result, kind, tmp_path):
    if kind == "surface":
        species = {"M": {"diffusion": 1, "count": 100, "on": MARKUP}}
        with_surface = bz.Model(**MODEL._source | {"species": MODEL._source["species"] | species})
        result = bz.simulate(with_surface, time=0.01, samples=2, sweep={"k": [2]}, seed=1)
    point = None if kind in ("auto", "response") else POINT
    figure, table = result.plot(kind, point=point), result.measure(kind, point=point)
    result.to_csv(tmp_path / "table.csv", table)
    header, *rows = (tmp_path / "table.csv").read_text("utf-8").splitlines()
    assert {*table.data_vars} <= {*header.split(",")} and len(rows) == max(one.size for one in table.values())
    save_figure(figure, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert figure.get_suptitle() == MARKUP.replace("$", r"\$")


def test_the_counts_plot_shows_the_mean_and_the_ode(enzyme):
    result = bz.simulate(enzyme, replicates=3, seed=1)
    mean, ode = result.plot(species="P").axes[0].lines
    assert np.allclose(mean.get_ydata(), result.counts.sel(species="P").mean("replicate"))
    assert np.allclose(ode.get_ydata(), bz.simulate(enzyme, engine="ode").counts[0, :, 3], rtol=1e-4)


def test_a_species_has_its_own_colour_and_stays_visible(tmp_path):
    colours = {"A": "teal", "B": "#008080", "C": "White"}
    model = bz.Model(
        space={"size": 1}, species={name: {"diffusion": 1, "count": 1, "color": c} for name, c in colours.items()}
    )
    result = bz.simulate(model, time=1, samples=2, positions=True)
    drawn = [line.get_color() for line in result.plot().axes[0].lines[::2]]
    assert drawn == ["#008080", "#004d4d", "#cccccc"]
    result.view(tmp_path / "page.html")
    assert all(colour in (tmp_path / "page.html").read_text() for colour in drawn)
    with pytest.raises(bz.ModelError, match=r"species\.A\.colour: unknown colour"):
        bz.Model(space={"size": 1}, species={"A": {"diffusion": 1, "colour": "</script>"}})


def test_a_response_curve_puts_doses_in_different_units_on_one_scale():
    model = bz.Model(
        space={"size": 1},
        parameters={"dose": "1 nM"},
        species={"A": {"diffusion": 1, "concentration": "dose"}},
        run={"time": 1, "samples": 2},
    )
    result = bz.simulate(model, engine="ode", sweep={"dose": ["50 nM", "2 uM", "300 nM"]})
    axes = result.plot("response").axes[0]
    assert axes.lines[0].get_xdata() == pytest.approx([50, 300, 2000])
    assert axes.lines[0].get_ydata() == pytest.approx([30.11, 180.7, 1204], rel=1e-3)
    assert (axes.get_xlabel(), axes.get_xscale()) == ("dose (nM)", "log")
    assert result.counts["dose"].values.tolist() == ["50 nM", "2 uM", "300 nM"]
