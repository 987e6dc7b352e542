"""Draws the examples' figures beside this file, or those that are named, and prints the numbers that the docs quote."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

import brownzyme as bz
from brownzyme._cli.main import main

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parent.parent / "examples"
sys.path.insert(0, str(EXAMPLES.parent))


def starter() -> Figure:
    model = bz.load(EXAMPLES.parent / "src/brownzyme/_cli/starter.toml")
    result, mixed = bz.simulate(model, replicates=8, seed=1), bz.simulate(model, engine="ode").counts[0, -1]
    equation, figure = bz.simulate(model, engine="pde"), Figure(figsize=(7.4, 4.3), layout="constrained")
    print(
        f"starter: {result.counts.sel(species='S')[:, -1].mean():.0f} S, for {equation.counts[0, -1, 1]:.0f};",
        mixed.values,
    )
    cell, axes = figure.subplots(2, sharex=True, height_ratios=[1, 1.7])
    cell.add_patch(FancyBboxPatch((-2, 0), 4, 0, boxstyle="round,pad=0.5", facecolor="0.96", edgecolor="0.4"))
    for name, label, colour, size in (("E", "enzyme", "C0", 5), ("S", "substrate", "C1", 4)):
        cell.scatter(*result.positions(name)[:, :2].T, s=size, color=colour, linewidths=0, label=label)
    cell.set(ylim=(-0.55, 0.55), xlim=(-2.6, 2.6))
    cell.set_title("kcat · E · S / (Km + S), molecule by molecule", loc="left", fontsize="medium")
    cell.set_axis_off()
    cell.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.94), ncols=2, markerscale=3, handletextpad=0)
    profile, molar = result.profile("x", bins=25).sel(species="S"), 602.2
    axes.plot(profile.x, profile / molar, "o", color="C1", label="substrate, in eight cells")
    line = equation.profile("x", bins=25).sel(species="S")
    axes.plot(line.x, line / molar, "k", linewidth=1, label="reaction-diffusion equation")
    axes.axhline(mixed.sel(species="S") / model.volume / molar, color="0.4", ls="--", lw=1, label="well-mixed ODE")
    axes.set(xlabel="x (µm)", ylabel="substrate (µM)", ylim=0)
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def gallery() -> None:
    """Each picture of the gallery is what its command draws."""
    with chdir(EXAMPLES.parent):
        for command in re.findall(r"(?m)^brownzyme (.*)", (HERE.parent / "gallery.md").read_text("utf-8")):
            words = shlex.split(command)
            words[words.index("--plot") + 1] = str(HERE / "gallery" / words[words.index("--plot") + 1])
            main(words)


def tutorials() -> None:
    """Each picture of a tutorial, and of the guide to fitting, is what its own examples draw."""
    from docs.page_examples import run_examples

    for tutorial in (*sorted((HERE.parent / "tutorials").glob("*.md")), HERE.parent / "guides/fitting.md"):
        with TemporaryDirectory() as folder, chdir(folder):
            run_examples(tutorial)
            for name in re.findall(r"figures/tutorials/([\w.]+)", tutorial.read_text("utf-8")):
                shutil.copy(name, HERE / "tutorials")


def page() -> None:
    """Needs Chromium."""
    result = bz.simulate(bz.load(EXAMPLES / "spine.toml"), time=0.008, samples=17, positions=True, seed=1)
    with TemporaryDirectory() as folder:
        result.view(path := Path(folder, "spine.html"))
        paused = "<script>play(false); get('slider').value = 10; draw()</script>"
        path.write_text(path.read_text("utf-8") + paused, "utf-8")
        flags = ["--headless", "--no-sandbox", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        flags += ["--window-size=1100,620", f"--screenshot={HERE / 'page.png'}"]
        subprocess.run(["chromium", *flags, path.as_uri()], check=True, capture_output=True)


def gradient() -> Figure:
    model = bz.load(EXAMPLES / "gradient.toml")
    result, mixed = bz.simulate(model, replicates=4, seed=1, positions=True), bz.simulate(model, engine="ode")
    for name, found in (("particles", result), ("well mixed", mixed)):
        far = found.region_counts.sel(region="far_half")
        late = [table.sel(species="Yp", time=slice(10, 30)).mean().item() for table in (found.counts, far)]
        print(f"{name}: {late[0]:.0f} Yp, of which {late[1]:.0f} in the far half")
    figure = Figure(figsize=(7, 4), layout="constrained")
    cell, axes = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    cell.add_patch(FancyBboxPatch((-2.5, 0), 5, 0, boxstyle="round,pad=0.5", fill=False, color="0.4"))
    profile = result.profile("x", bins=30, time=(10, 30))
    for name, colour in (("Y", "C0"), ("Yp", "C1")):
        cell.scatter(*result.positions(name)[:, :2].T, s=3, color=colour, linewidths=0)
        axes.plot(profile.x, profile.sel(species=name), "o-", color=colour, ms=3, label=f"{name}, particles")
        level = mixed.counts.sel(species=name)[0, -1] / model.volume
        axes.axhline(level, color=colour, linestyle="--", linewidth=1, label=f"{name}, well mixed")
    cell.set(ylim=(-0.6, 0.6), xlim=(-3.1, 3.1))
    cell.set_axis_off()
    axes.set(xlabel="x (µm)", ylabel="molecules per µm³", ylim=0)
    axes.legend(frameon=False, ncols=2, fontsize="small", loc="center right")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def gene() -> Figure:
    model = bz.load(EXAMPLES / "gene.toml")
    result, mixed = bz.simulate(model, replicates=3, seed=1), bz.simulate(model, engine="ode")
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    cell, axes = figure.subplots(1, 2, width_ratios=[1, 1.4])
    for centre, radius in (((0, 0), 2), ((0.4, 0), 0.9)):
        cell.add_patch(Circle(centre, radius, fill=False, color="0.3"))
    for name, size, depth in (("Protein", 5, 0.5), ("mRNA", 30, 2), ("Gene", 70, 2)):
        points = result.positions(name)
        cell.scatter(*points[np.abs(points[:, 2]) < depth, :2].T, s=size, linewidths=0, label=name)
    cell.set(aspect="equal")
    cell.set_axis_off()
    cell.legend(frameon=False, loc="upper left", bbox_to_anchor=(0.95, 1), fontsize="small")
    minutes = result.counts.time / 60
    axes.plot(minutes, result.counts.sel(species="Protein").T, color="C0", alpha=0.7, label=["three cells", "_", "_"])
    axes.plot(minutes, mixed.counts.sel(species="Protein")[0], "k--", linewidth=1, label="ODE")
    axes.set(xlabel="time (min)", ylabel="molecules of protein")
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def circadian() -> Figure:
    result = bz.simulate(bz.load(EXAMPLES / "circadian.toml"), replicates=4, seed=1)
    return result.plot(species=["M", "P0", "P2", "PN"])


def frap() -> Figure:
    model = bz.load(EXAMPLES / "frap.toml")
    figure = Figure(figsize=(8, 5.2), layout="constrained")
    panels = figure.subplot_mosaic("abcd;eeee", height_ratios=[1, 1.6])
    times = [1.9, 2, 3, 30]
    frames = bz.simulate(model, seed=1, times=times, positions=True)
    for key, time in zip("abcd", times, strict=True):
        points = np.concatenate([frames.positions(name, time=time) for name in ("Free", "Bound")])
        panels[key].scatter(*points[np.abs(points[:, 2]) < 0.5, :2].T, s=2, color="C2", linewidths=0)
        panels[key].add_patch(Circle((0, 0), 3, fill=False, color="0.4"))
        panels[key].set(aspect="equal", title=f"{time:g} s")
        panels[key].set_axis_off()
    axes, spot = panels["e"], 1 / 27
    for values, label, colour in (({}, "binding", "C2"), ({"kon": "0 /M/s", "Bound": 0}, "no binding", "C0")):
        changed = model.with_parameters(**values)
        bright = bz.simulate(changed, replicates=8, seed=1).region_counts.sel(region="spot", species="Bright")
        equation = bz.simulate(changed, engine="pde")
        answer = equation.region_counts.sel(region="spot", species="Bright")[0]
        before = spot * float(equation.counts.sel(species="Bright")[0, 0])
        axes.plot(bright.time, bright.mean("replicate") / before, color=colour, label=f"{label}, eight nuclei")
        axes.plot(answer.time, answer / before, "k--", linewidth=1, label="reaction-diffusion equation" * bool(values))
    axes.set(xlabel="time (s)", ylabel="brightness of the spot", ylim=0)
    axes.legend(frameon=False, loc="lower right")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def min_oscillation() -> Figure:
    result = bz.simulate(bz.load(EXAMPLES / "min.toml"), seed=1, positions=True)
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    panels, times = figure.subplot_mosaic("abc;ddd", height_ratios=[1, 2.6]), result.counts.time.values
    left = result.region_counts.sel(region="left", species="D").values[0]
    peak = times[200 + np.argmax(left[200:262])]
    for key, time in zip("abc", peak + np.array([0, 9.5, 19]), strict=True):
        panels[key].add_patch(FancyBboxPatch((-1.5, 0), 3, 0, boxstyle="round,pad=0.5", fill=False, color="0.4"))
        for name, colour, label in (("D", "C0", "MinD"), ("DE", "C1", "MinD with MinE")):
            panels[key].scatter(
                *result.positions(name, time=time)[:, :2].T, s=2, color=colour, linewidths=0, label=label
            )
        panels[key].set(aspect="equal", title=f"{time:g} s", xlim=(-2.1, 2.1), ylim=(-0.6, 0.6))
        panels[key].set_axis_off()
    figure.legend(
        *panels["a"].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=2, markerscale=4
    )
    rows = [result.profile("x", bins=24, time=float(time)).sel(species="D") for time in times]
    image = panels["d"].pcolormesh(times, rows[0].x, np.transpose(rows), cmap="Blues")
    figure.colorbar(image, ax=panels["d"], label="bound MinD per µm²")
    panels["d"].set(xlabel="time (s)", ylabel="x (µm)")
    return figure


def polarity() -> Figure:
    model = bz.load(EXAMPLES / "polarity.toml")
    result = bz.simulate(model, replicates=4, seed=1, times=[0, 5, 60], positions=True)
    equation, figure = bz.simulate(model, engine="pde", times=[0, 5, 60]), Figure((8, 3), layout="constrained")
    cell, axes = figure.subplots(1, 2, width_ratios=[1, 1.8])
    points = result.positions("M")
    cell.scatter(*points[points[:, 2] > 0, :2].T, s=2, color="C3", linewidths=0)
    cell.add_patch(Circle((0, 0), 2.4, fill=False, color="0.4"))
    cell.set(aspect="equal", title="M at 60 s")
    cell.set_axis_off()
    for row, (time, colour) in enumerate(((5, "C1"), (60, "C3"))):
        profile = result.profile("x", bins=24, time=time).sel(species="M")
        axes.plot(profile.x, profile, "o", color=colour, ms=4, label=f"{time} s, four cells")
        line = equation.profile("x", bins=48, time=time).sel(species="M")
        axes.plot(line.x, line, "k--", linewidth=1, label="reaction-diffusion equation" * row)
    attached, right = (one.counts.sel(species="M").values[:, -1] for one in (result, equation))
    print(f"polarity: {attached} M, for {right[0]:.0f}", *result.warnings)
    axes.set(xlabel="x (µm)", ylabel="M per µm²", ylim=0)
    axes.legend(frameon=False, loc="upper left", fontsize="small")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def spine() -> Figure:
    model = bz.load(EXAMPLES / "spine.toml")
    result, figure = bz.simulate(model, replicates=8, seed=1, positions=True), Figure((9, 3.6), layout="constrained")
    cell, mesh = figure.add_subplot(1, 3, 1, projection="3d", computed_zorder=False), model._system.space.shape
    colours = np.where(model._system.space.regions["synapse"].shape.chosen, "C0", "0.8")
    cell.add_collection3d(Poly3DCollection(mesh.corners, facecolors=colours, shade=True, alpha=0.2, linewidths=0))
    for name, colour in (("Bound", "C1"), ("Ca", "C3")):
        cell.scatter(*result.positions(name, time=0.005).T, s=2, color=colour, linewidths=0, label=name)
    cell.set(xlim=(-0.75, 0.75), ylim=(-0.75, 0.75), zlim=(-0.6, 0.9), title="at 5 ms")
    cell.set_box_aspect((1, 1, 1), zoom=1.55)
    cell.view_init(12, -80)
    cell.set_axis_off()
    times = result.counts.time.values
    equation = bz.simulate(model, engine="pde").region_counts[0]
    for column, (name, label) in enumerate((("Ca", "free"), ("Bound", "bound")), start=2):
        axes = figure.add_subplot(1, 3, column)
        for region, colour in (("head", "C3"), ("dendrite", "C0")):
            molar = 602.2 * model._system.room(f"{name}@{region}")
            counts = result.region_counts.sel(region=region, species=name).mean("replicate")
            axes.plot(1e3 * times, counts / molar, color=colour, label=f"{region}, eight spines")
            line = "reaction-diffusion equation" * (region == "dendrite")
            axes.plot(1e3 * times, equation.sel(region=region, species=name) / molar, "k--", linewidth=1, label=line)
        axes.set(xlabel="time (ms)", ylabel=f"{label} calcium (µM)", ylim=0)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[1].legend(frameon=False, fontsize="small")
    return figure


if __name__ == "__main__":
    for write in (gallery, tutorials, page):
        if write.__name__ in (sys.argv[1:] or [write.__name__]):
            write()
    for draw in (starter, gradient, gene, circadian, frap, min_oscillation, polarity, spine):
        if draw.__name__ in (sys.argv[1:] or [draw.__name__]):
            draw().savefig(HERE / f"{draw.__name__}.png", dpi=90)
