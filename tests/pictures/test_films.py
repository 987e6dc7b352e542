"""The molecules in motion: the page in a browser, and the files for other programs."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from marked_up import POINT
from PIL import Image

import brownzyme as bz
from validation.generators import solids


def browse(path, *actions, script="", milliseconds=500):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("Chromium is not installed")
    path.write_text(path.read_text("utf-8") + f"<script>{script}</script>" * bool(script), "utf-8")
    flags = ["--headless", "--no-sandbox", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--window-size=1000,600"]
    flags += [f"--virtual-time-budget={milliseconds}", f"--user-data-dir={path.parent}", *(actions or ["--dump-dom"])]
    return subprocess.run([browser, *flags, path.as_uri()], capture_output=True, text=True, check=True).stdout


def still(space, count, **species):
    model = bz.Model(space=space, species={"A": {"diffusion": 0, "count": count, "colour": "red"} | species})
    return bz.simulate(model, time=1, samples=2, positions=True, seed=1)


def reds(path):
    red, green, _ = np.moveaxis(np.array(Image.open(path).convert("RGB"), int), -1, 0)
    return np.where(red > green + 80, red, 0)


def test_the_page_plays_offline_and_keeps_markup_as_text(result, tmp_path):
    result.view(tmp_path / "run.html", point=POINT)
    assert "http" not in (tmp_path / "run.html").read_text().replace("http-equiv", "").split('"frames"')[0]
    watch = "setInterval(() => document.body.dataset.seen += get('clock').textContent + ';', 20)"
    page = browse(tmp_path / "run.html", script=watch, milliseconds=700)
    assert 'data-drawn="400"' in page and {*re.findall(r"t = ([0-9.]+) s;", page)} == {"0", "0.25", "0.5", "0.75", "1"}
    assert "<img" not in page and '<h1 id="title">&lt;/script&gt;&lt;img' in page


@pytest.mark.slow
def test_the_page_draws_200_000_molecules(tmp_path):
    still({"size": 1}, 200_000).view(tmp_path / "run.html")
    page = browse(tmp_path / "run.html", script="play(false)", milliseconds=50)
    assert 'data-drawn="200000"' in page and '"note": ""' in page


@pytest.mark.slow
def test_the_scale_bar_is_true_the_molecules_are_shaded_and_the_cut_takes_half(tmp_path):
    result, script = still({"shape": "sphere", "radius": 2}, 3000, on="wall"), "play(false); get('size').value = -0.5;"
    for name, more in (("whole", ""), ("cut", "view.yaw = 0; get('axis').value = 0;")):
        result.view(tmp_path / "run.html")
        page = browse(
            tmp_path / "run.html", "--dump-dom", f"--screenshot={tmp_path / name}.png", script=f"{script}{more}draw()"
        )
    whole, cut = (reds(tmp_path / f"{name}.png")[:, :690] for name in ("whole", "cut"))
    length, unit = re.search(r'data-bar="(\d+) (.m)"', page).groups()
    corner = np.array(Image.open(tmp_path / "cut.png").convert("L"))[-100:-40, 500:700]
    scale = float(length) * {"nm": 1e-3, "µm": 1}[unit] / (corner < 60).sum(axis=1).max()
    widths = [np.ptp(np.flatnonzero(picture.any(axis=0))) * scale for picture in (whole, cut)]
    assert widths == pytest.approx([4, 2], abs=0.12) and np.unique(whole).size > 50


@pytest.mark.slow
def test_a_mesh_is_drawn_and_lets_its_molecules_show(tmp_path):
    still(solids.space(solids.box([2, 1, 1])), 300).view(tmp_path / "run.html")
    browse(tmp_path / "run.html", f"--screenshot={tmp_path / 'page.png'}", script="play(false)")
    grey = np.array(Image.open(tmp_path / "page.png").convert("L"))[100:400, 100:600]
    assert np.count_nonzero(reds(tmp_path / "page.png")[:, :690]) > 3000 and np.mean((grey > 150) & (grey < 250)) > 0.3


def test_a_notebook_shows_the_page_in_a_frame_of_its_own(result):
    frame = result.view(point=POINT)._repr_html_()
    (inner,) = re.fullmatch(r'<iframe sandbox="allow-scripts" [^<>]* srcdoc="([^"<>]*)"></iframe>', frame).groups()
    assert '<canvas id="scene"' in html.unescape(inner)


def test_simulariumio_reads_the_molecules_back(result, tmp_path):
    simulariumio = pytest.importorskip("simulariumio")
    result.view(tmp_path / "run.simularium", point=POINT, replicate=1)
    data = simulariumio.FileConverter(simulariumio.InputFileData(file_path=str(tmp_path / "run.simularium")))._data
    agents, rows = data.agent_data, result.molecules(point=POINT, replicate=1).isel(row=slice(-400, None))
    unit = data.spatial_units._quantity.to("um").magnitude
    assert agents.times.tolist() == [0, 0.25, 0.5, 0.75, 1] and (agents.n_agents == 400).all()
    assert agents.unique_ids[-1].tolist() == rows.id.values.tolist()
    assert list(agents.types[-1]) == rows.species.values.tolist()
    assert agents.positions[-1] * unit == pytest.approx(np.transpose([rows[axis] for axis in "xyz"]), abs=1e-4)
    assert data.meta_data.box_size * unit == pytest.approx([4, 2, 2])


def test_a_gif_has_a_picture_for_each_sample(result, tmp_path):
    result.view(tmp_path / "run.gif", point=POINT)
    with Image.open(tmp_path / "run.gif") as film:
        first = np.array(film.convert("RGB"))
        film.seek(film.n_frames - 1)
        assert film.n_frames == 5 and np.mean(np.array(film.convert("RGB")) != first) > 0.005


def test_extended_xyz_has_a_frame_for_each_sample(result, tmp_path):
    result.view(tmp_path / "run.xyz", point=POINT)
    lines = (tmp_path / "run.xyz").read_text().splitlines()
    assert len(lines) == 5 * 402 and lines[402] == "400" and "Properties=species:S:1:pos:R:3:id:I:1" in lines[1]
    first = result.positions("A", time=0, point=POINT)[0]
    assert np.array(lines[2].split()[1:4], float) == pytest.approx(first, abs=1e-6)


@pytest.mark.slow
def test_the_page_draws_again_once_its_graphics_context_is_back(result, tmp_path):
    result.view(tmp_path / "run.html", point=POINT)
    script = """play(false); const switcher = gl.getExtension('WEBGL_lose_context');
        get('scene').addEventListener('webglcontextlost', () => {
            delete get('scene').dataset.drawn; setTimeout(() => switcher.restoreContext()); });
        switcher.loseContext();"""
    assert 'data-drawn="400"' in browse(tmp_path / "run.html", script=script, milliseconds=3000)


def test_simularium_gets_the_shortest_of_uneven_intervals(tmp_path):
    model = bz.Model(space={"size": 1}, species={"A": {"diffusion": 1, "count": 5}})
    bz.simulate(model, times=[0, 0.01, 0.1, 5], positions=True).view(tmp_path / "run.simularium")
    assert json.loads((tmp_path / "run.simularium").read_text())["trajectoryInfo"]["timeStepSize"] == 0.01
