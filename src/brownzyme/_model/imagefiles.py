"""Reads the labels of a segmented image from a TIFF or a PNG file, or from an array."""

import logging
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, printable, quote
from brownzyme._model import limits
from brownzyme._model.geometry.images import LabelImage
from brownzyme._model.geometry.shapes import Point

_UNITS = {"nm": 1e-3, "nanometer": 1e-3, "um": 1.0, "µm": 1.0, "μm": 1.0, "micron": 1.0, "micrometer": 1.0}
_UNITS |= {"\\u00b5m": 1.0, "mm": 1e3, "millimeter": 1e3, "cm": 1e4, "m": 1e6, "å": 1e-4, "\\u00c5": 1e-4}
"""The lengths in µm of the units that ImageJ and OME write."""
_MANY_VALUES, _PATCHY = 30, 0.5
"""An image is not segmented if it has more values than this, and under that share of neighbours have the same one."""
_AXES = {"T": "times", "C": "channels", "S": "colours"}


def read_image(path: Path) -> LabelImage:
    kind = path.suffix.lower()
    if kind not in (".tif", ".tiff", ".png"):
        raise ModelError("its name must end in .tif, .tiff or .png")
    if not os.path.isfile(path):
        raise ModelError("there is no such file; a path starts from the model's folder")
    try:
        pixels, axes, voxel = _read_png(path) if kind == ".png" else _read_tiff(path)
    except ModelError:
        raise
    except Exception as error:  # each library has many kinds of its own for a damaged file
        raise ModelError(f"it cannot be read as an image ({printable(error, 200)}); save it again") from None
    if "S" in axes and pixels.dtype == np.uint8 and axes[-1] == "S":
        pixels, axes = _colours_as_numbers(pixels), axes[:-1]
    stacked = [axis for axis, size in zip(axes, pixels.shape, strict=True) if size > 1 and axis not in "YX"]
    if len(stacked) > 1:
        others = " and ".join(_AXES.get(axis, "images") for axis in stacked if axis != "Z")
        raise ModelError(f"it has several {others}; save the one stack that holds the labels on its own")
    notes = [f"its {_AXES[axis]} were taken to be slices along z" for axis in stacked if axis in _AXES]
    order = sorted(range(len(axes)), key=lambda index: "YX".find(axes[index]))
    pixels = pixels.transpose(order).reshape(-1, pixels.shape[axes.index("Y")], pixels.shape[axes.index("X")])
    voxel = voxel[: 2 + len(stacked)] if len(voxel) >= 2 + len(stacked) else ()
    return of_array(pixels if stacked else pixels[0], voxel or None, tuple(notes))


def _read_png(path: Path) -> tuple[NDArray, str, Point]:
    from PIL import Image

    with Image.open(path) as image:
        limits.check(math.prod(image.size), limits.VOXELS, "pixels", "crop or downsample the image")
        pixels = np.asarray(image)
    return pixels, "YXS"[: pixels.ndim], ()


def _read_tiff(path: Path) -> tuple[NDArray, str, Point]:
    import tifffile

    def refuse(record: logging.LogRecord) -> bool:
        """Refuse a file of which tifffile would return the part that is whole."""
        if record.levelno >= logging.ERROR or re.search("invalid page offset|corrupt|failed", record.getMessage()):
            raise ModelError(f"it is damaged or cut short ({printable(record.getMessage(), 200)}); save it again")
        return False

    tifffile.logger().addFilter(refuse)
    try:
        with tifffile.TiffFile(path) as file:
            series = file.series[0]
            if len(file.series) > 1 and len({one.shape for one in file.series}) > 1:
                raise ModelError("it holds images of several sizes; save the one that holds the labels on its own")
            size = len(file.series) * math.prod(series.shape)
            limits.check(size, limits.VOXELS, "voxels", "crop or downsample the image")
            return np.stack([one.asarray() for one in file.series]), "Q" + series.axes, _voxel_in(file)
    finally:
        tifffile.logger().removeFilter(refuse)


def _voxel_in(file: Any) -> Point:
    """Return the sides of a voxel in µm, as far as the metadata of OME or of ImageJ give them."""
    import tifffile

    stated: list[tuple[Any, Any]] = []
    if file.is_ome:
        image = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        pixels = (image[0] if isinstance(image, list) else image)["Pixels"]
        stated = [(pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "um")) for axis in "XYZ"]
    elif file.is_imagej and "XResolution" in file.pages.first.tags:
        own, page = file.imagej_metadata, file.pages.first
        sides = [*(1 / resolution for resolution in page.resolution), own.get("spacing", float("slices" in own))]
        stated = list(zip(sides, (own.get(key, own.get("unit")) for key in ("unit", "yunit", "zunit")), strict=True))
    found = [float(side or 0) * _UNITS.get(str(unit).lower().removesuffix("s"), 0.0) for side, unit in stated]
    return tuple(found[: [0 < side < math.inf for side in [*found, 0.0]].index(False)])


def _colours_as_numbers(pixels: NDArray) -> NDArray:
    """Return each grey as its value, or if there are other colours, each as 65536 red + 256 green + blue.

    A pixel that is wholly transparent has the value 0.
    """
    colours = pixels[..., :3] if pixels.shape[-1] > 2 else pixels[..., :1]
    colours = colours * (pixels[..., -1:] > 0) if pixels.shape[-1] in (2, 4) else colours
    return colours[..., 0] if (colours == colours[..., :1]).all() else colours @ np.array([65536, 256, 1], np.int32)


def of_array(given: Any, voxel: Point | None = None, notes: tuple[str, ...] = ()) -> LabelImage:
    """Return the image of an array that is indexed by z, y and x, or by y and x."""
    try:
        labels = np.asarray(given)
    except ValueError:
        labels = np.zeros(0)
    if labels.ndim not in (2, 3) or not labels.size or labels.dtype.kind not in "biuf":
        raise ModelError("expected an array of whole numbers, indexed by [z, y, x] or by [y, x]")
    limits.check(labels.size, limits.VOXELS, "voxels", "crop or downsample the image")
    values = np.unique(np.concatenate([np.unique(plane) for plane in labels]))
    advice = "; segment it first, so that each voxel holds the number of the object that it belongs to"
    if not (is_whole := (values == np.round(values.astype(float))) & (np.abs(values.astype(float)) < 2**53)).all():
        raise ModelError(f"it holds the value {quote(values[np.argmin(is_whole)])}, which is no label{advice}")
    rows = labels.reshape(-1, labels.shape[-1])
    is_marked = (rows[:, 1:] != values[0]) | (rows[:, :-1] != values[0])
    if values.size > _MANY_VALUES and (rows[:, 1:] == rows[:, :-1])[is_marked].sum() < _PATCHY * is_marked.sum():
        raise ModelError(f"it has {values.size:,} values and no large patches, as an image of intensities has{advice}")
    limits.check(values.size, limits.LABELS, "labels")
    ranks = np.array([np.searchsorted(values, plane).astype(np.uint16) for plane in labels])
    return LabelImage(ranks.T, tuple(int(value) for value in values), voxel, notes)
