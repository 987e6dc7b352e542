import re
import shutil
import subprocess

import numpy as np
import pytest
from marked_up import MARKUP, POINT

import brownzyme as bz
from brownzyme._measures.kinds import KINDS
from brownzyme._pictures.figures import save_figure


@pytest.mark.parametrize("kind", KINDS)
def test_each_plot_is_drawn_with_markup_as_text(result, kind, tmp_path):
    figure = result.plot(kind, point=None if kind in ("auto", "response") else POINT)
    save_figure(figure, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert figure.get_suptitle() == MARKUP.replace("$", r"\$")


def test_the_counts_plot_shows_the_mean_and_the_ode(enzyme):
    result = bz.simulate(enzyme, replicates=3, seed=1)
    mean, ode = result.plot(species="P").axes[0].lines
    assert np.allclose(mean.get_ydata(), result.counts.sel(species="P").mean("replicate"))
    assert np.allclose(ode.get_ydata(), bz.simulate(enzyme, engine="ode").counts[0, :, 3], rtol=1e-4)


def test_extended_xyz_has_a_frame_for_each_sample(result, tmp_path):
    result.view(tmp_path / "run.xyz", point=POINT)
    lines = (tmp_path / "run.xyz").read_text().splitlines()
    assert len(lines) == 5 * 402 and lines[402] == "400" and "Properties=species:S:1:pos:R:3:id:I:1" in lines[1]
    assert np.array(lines[2].split()[1:4], float) == pytest.approx(
        result.positions("A", time=0, point=POINT)[0], abs=1e-6
    )


def test_the_page_plays_offline_in_chromium(result, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("Chromium is not installed")
    result.view(tmp_path / "run.html", point=POINT)
    assert "http" not in (tmp_path / "run.html").read_text().replace("http-equiv", "").split('"frames"')[0]
    watch = "setInterval(() => document.body.dataset.seen += get('clock').textContent + ';', 20)"
    (tmp_path / "run.html").write_text(
        (tmp_path / "run.html").read_text("utf-8") + f"<script>{watch}</script>", "utf-8"
    )
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=1500", f"--user-data-dir={tmp_path}"]
    page = subprocess.run([browser, *flags, (tmp_path / "run.html").as_uri()], capture_output=True, text=True).stdout
    assert 'data-drawn="400"' in page and set(re.findall(r"t = ([0-9.]+) s;", page)) == {
        "0",
        "0.25",
        "0.5",
        "0.75",
        "1",
    }
    assert "<img" not in page and '<h1 id="title">&lt;/script&gt;&lt;img' in page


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
