"""Clean scenes, all drawn from random numbers. They hold whatever looks like noise and is not."""

from __future__ import annotations

import string

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw
from scipy import ndimage, spatial, special

from .chance import (
    Image,
    Kinds,
    Rng,
    between,
    blur,
    field,
    filtered,
    frequencies,
    in_unit_range,
    lens,
    shaped_noise,
    sometimes,
)

STRUCTURES = Kinds()  # what a stain marks, before any lens: (rng, side) -> image
SCENES = Kinds()  # what reaches a detector: (rng, side) -> image


def draw_scene(rng: Rng, side: int) -> Image:
    """A square in 0..1."""
    return in_unit_range(SCENES.pick(rng)(rng, side)).astype(np.float32)


def _points(side: int, places: Image, light: Image) -> Image:
    """Points at complex places, each shared among its four nearest pixels."""
    image = np.zeros(side * side)
    for step in (0, 1, 1j, 1 + 1j):
        pixel = np.floor(places.real) + 1j * np.floor(places.imag) + step
        share = (1 - abs((places - pixel).real)) * (1 - abs((places - pixel).imag))
        index = (pixel.imag % side * side + pixel.real % side).astype(int)
        image += np.bincount(index.ravel(), (light * share).ravel(), side * side)
    return image.reshape(side, side)


def _anywhere(rng: Rng, side: int, count: int) -> Image:
    return rng.uniform(0, side, count) + 1j * rng.uniform(0, side, count)


def _warped_grid(rng: Rng, side: int, amount: float, width: float) -> Image:
    return np.indices((side, side)) + amount * np.array([field(rng, side, width), field(rng, side, width)])


def _grain(rng: Rng, side: int, most: float) -> Image:
    """A factor near 1, with the fine texture of tissue."""
    texture = field(rng, side, between(rng, 1.5, 20), rng.uniform(1.2, 3), between(rng, 1, 2.5))
    return np.exp(rng.uniform(0, most) * texture)


# Structures.


@STRUCTURES.add(3)
def fibres(rng: Rng, side: int) -> Image:
    """From long, straight bundles to short, curled tubes."""
    length = int(between(rng, 8, 250))
    count = 1 + int(between(rng, 0.006, 0.5) * side**2 / length)
    heading = rng.uniform(0, np.pi) + between(rng, 0.08, 4) * rng.normal(size=(count, 1))
    heading = heading + np.cumsum(rng.normal(0, between(rng, 0.02, 1.5) / length**0.5, (count, length)), 1)
    places = _anywhere(rng, side, count)[:, None] + np.cumsum(np.exp(1j * heading), 1)
    taper = np.sin(np.linspace(0.1, 3, length)) ** rng.uniform(0, 1)
    image = _points(side, places, rng.lognormal(0, rng.uniform(0.2, 1), (count, 1)) * taper)
    return blur(image, between(rng, 0.2, 1.6)) * _grain(rng, side, 0.5)


@STRUCTURES.add(1.6)
def bundles(rng: Rng, side: int) -> Image:
    """Fibres too many to tell apart, side by side. They bend together, and cross others at the edge of their domain."""
    width, image = between(rng, 1.2, 5), np.zeros((side, side))
    for _ in range(rng.integers(1, 4)):
        streaks = field(rng, side, width, rng.uniform(1.2, 3), between(rng, 5, 25))
        bent = ndimage.map_coordinates(streaks, _warped_grid(rng, side, rng.uniform(0, 6), 60), order=1, mode="mirror")
        image += np.exp(rng.uniform(0.25, 0.8) * bent) * special.expit(2.5 * field(rng, side, 45, 4))
    return image


@STRUCTURES.add(1.2)
def spots(rng: Rng, side: int) -> Image:
    count = 1 + int(between(rng, 0.0003, 0.08) * side**2)
    image = _points(side, _anywhere(rng, side, count), rng.lognormal(0, rng.uniform(0.1, 0.9), count))
    return blur(image, between(rng, 0.4, 2.2))


@STRUCTURES.add(1.5)
def nuclei(rng: Rng, side: int) -> Image:
    radius, (y, x) = between(rng, 3, 40), _warped_grid(rng, side, rng.uniform(0, 2), 15)
    image = np.zeros((side, side))
    for centre in _anywhere(rng, side, min(1 + int(between(rng, 0.03, 0.3) * (side / radius) ** 2), 40)):
        turned = (x + 1j * y - centre) * np.exp(1j * rng.uniform(0, np.pi))
        distance = np.hypot(turned.real * rng.uniform(1, 1.6), turned.imag) - radius * rng.uniform(0.7, 1.3)
        image = np.maximum(image, rng.uniform(0.3, 1) * np.clip(0.5 - distance / (1 + radius / 15), 0, 1))
    return image * _grain(rng, side, 0.4)


@STRUCTURES.add(1.2)
def membranes(rng: Rng, side: int) -> Image:
    size = between(rng, 7, 60)
    centres = rng.uniform(-10, side + 10, (3 + int((side / size) ** 2), 2))
    grid = _warped_grid(rng, side, size * rng.uniform(0, 0.12), size / 2)
    distances, nearest = spatial.KDTree(centres).query(np.moveaxis(grid, 0, -1), 2)
    walls = np.exp(-(((distances[..., 1] - distances[..., 0]) / between(rng, 1, 5)) ** 2))
    inside = between(rng, 0.02, 1) * rng.random(len(centres))[nearest[..., 0]]
    return (walls + inside) * _grain(rng, side, 0.6)


@STRUCTURES.add(1.5)
def clouds(rng: Rng, side: int) -> Image:
    height = field(rng, side, between(rng, 3, 50), rng.uniform(1, 2.5), between(rng, 1, 4))
    return np.exp(rng.uniform(0.2, 1.2) * height)


@STRUCTURES.add(0.7)
def network(rng: Rng, side: int) -> Image:
    height = field(rng, side, between(rng, 3, 14), rng.uniform(3, 5), between(rng, 1, 3))
    return np.exp(-((height / rng.uniform(0.15, 0.5)) ** 2)) * _grain(rng, side, 0.9)


# Scenes.


@SCENES.add(8.5)
def fluorescence(rng: Rng, side: int) -> Image:
    """Several structures within the outlines of cells, through a lens, in the haze of other planes."""
    image = np.zeros((side, side))
    for _ in range(rng.integers(1, 4)):
        structure = STRUCTURES.pick(rng)(rng, side)
        outline = field(rng, side, between(rng, 12, 70), rng.uniform(2.2, 4)) + rng.uniform(-0.8, 2)
        structure *= special.expit(outline * between(rng, 1, 20))
        image += between(rng, 0.15, 1) * structure / (np.quantile(structure, 0.995) + 0.05 * structure.max() + 1e-30)
    frequency = np.hypot(*frequencies(side))
    haze = between(rng, 0.05, 5) / (1 + (frequency * between(rng, 15, 80)) ** 2) ** 1.5
    if sometimes(rng, 0.5):
        return filtered(image, (1 + haze) * lens(side, between(rng, 0.11, 0.9)))
    return blur(filtered(image, 1 + haze), between(rng, 0.4, 1.8))


@SCENES.add(5)
def confocal(rng: Rng, side: int) -> Image:
    """One structure, as sharp as the pixels allow, in the faint glow of its cells."""
    structure = (fibres if sometimes(rng, 0.4) else STRUCTURES.pick(rng))(rng, side)
    cells = special.expit((field(rng, side, between(rng, 20, 70), 3) + rng.uniform(0, 1.5)) * between(rng, 2, 20))
    glow = between(rng, 0.05, 3) * structure.mean() * _grain(rng, side, 0.3)
    return blur(cells * (structure + glow), rng.uniform(0.45, 1.1))


@SCENES.add(1.5)
def islands(rng: Rng, side: int) -> Image:
    """A few bright things on black."""
    image = fluorescence(rng, side)
    return np.maximum(image - np.quantile(image, rng.uniform(0.6, 0.98)), 0)


@SCENES.add(3.6)
def beads(rng: Rng, side: int) -> Image:
    """From a few to so many that they overlap, and from one pixel wide to several."""
    count = 1 + int(between(rng, 0.0007, 0.25) * side**2)
    places = _anywhere(rng, side, count)
    places = places.round() if sometimes(rng, 0.5) else places
    light = rng.uniform(0.5, 1.5, count) if sometimes(rng, 0.7) else rng.lognormal(0, rng.uniform(0, 1.5), count)
    return blur(_points(side, places, light), between(rng, 0.38, 2.3))


@SCENES.add(1.6)
def pinpoints(rng: Rng, side: int) -> Image:
    """Many points of about one pixel. Unlike single photons, they have lifted the pixels beside them a little."""
    sources = rng.poisson(between(rng, 0.01, 0.2), (side, side))
    light = rng.uniform(0.5, 1.5, (side, side)) if sometimes(rng, 0.7) else rng.lognormal(0, 0.5, (side, side))
    return blur(sources * light, between(rng, 0.42, 0.7))


@SCENES.add(2.2)
def crowd(rng: Rng, side: int) -> Image:
    """Beads or granules that fill the field. Only a floor of finer noise, or their skew, says that they are real."""
    sources = rng.poisson(between(rng, 0.025, 0.3), (side, side)) * (1 + rng.choice([0, 1]) * rng.random((side, side)))
    return blur(sources, between(rng, 0.6, 2))


@SCENES.add(3.5)
def anatomy(rng: Rng, side: int) -> Image:
    """Folded tissues of a few grey levels, in layers under a skin, with air around."""
    fold = between(rng, 5.5, 40)
    folds = shaped_noise(rng, np.exp(-(np.log(np.hypot(*frequencies(side)) * fold + 1e-9) ** 2) / 0.4))
    y, x = _warped_grid(rng, side, rng.uniform(0.5, 5), 30) - rng.uniform(0.3, 0.7, (2, 1, 1)) * side
    depth = between(rng, 25, 110) - np.hypot(y * rng.uniform(0.8, 1.2), x)
    inner = rng.uniform(0.3, 1.2) * field(rng, side, 2 * fold, 3) + np.minimum(depth / fold - 1, rng.uniform(0, 1.2))
    greys = np.sort(rng.uniform(0.1, 1, 3))[:: rng.choice([1, -1])] if sometimes(rng, 0.7) else rng.random(3)
    soft = between(rng, 0.05, 0.7)
    tissue = np.interp(folds + inner, [-1.1 - soft, -1.1 + soft, 0.4 - soft, 0.4 + soft], greys.repeat([1, 2, 1]))
    layers = np.interp(depth, np.cumsum(rng.uniform(0.5, 3, 5)) - 10, [0, *rng.random(3) * rng.integers(2), 0])
    body = tissue * np.clip(depth + rng.uniform(0, 2) * folds, 0, 1) * _grain(rng, side, 0.08) + layers
    return blur(body, between(rng, 0.35, 1.2))


@SCENES.add(1.8)
def furrows(rng: Rng, side: int) -> Image:
    """Thin, winding gaps full of fluid, a few pixels apart, that come and go in an even tissue."""
    pitch = between(rng, 8, 24)
    folds = shaped_noise(rng, np.exp(-(np.log(np.hypot(*frequencies(side)) * pitch + 1e-9) ** 2) / 0.3))
    opening = special.expit(3 * field(rng, side, pitch / 2, 3)) * special.expit(5 * field(rng, side, 25) + 1)
    gaps = np.minimum(between(rng, 1, 3) * opening * np.exp(-((folds * pitch / between(rng, 3, 7)) ** 2)), 1)
    tissue = rng.uniform(0.2, 0.45) * (1 + rng.uniform(0, 1) * blur(gaps, 2)) * _grain(rng, side, 0.12)
    return blur(tissue + gaps * ((1 if sometimes(rng, 0.7) else 0.05) - tissue), between(rng, 0.3, 0.7))


@SCENES.add(1.2)
def organs(rng: Rng, side: int) -> Image:
    """Wide areas of low contrast, beside bone, air and vessels."""
    image = np.full((side, side), 0.4)
    for contrast in (0.02, 0.05, 0.1, 0.5, -0.4):
        shape = field(rng, side, between(rng, 8, 50), rng.uniform(2.5, 5)) - rng.uniform(0, 0.8) - 2 * abs(contrast)
        image += contrast * special.expit(shape * between(rng, 10, 60)) * _grain(rng, side, 0.3)
    return blur(image + between(rng, 0.02, 0.4) * in_unit_range(spots(rng, side)), between(rng, 0.45, 1.3))


@SCENES.add(0.5)
def layers(rng: Rng, side: int) -> Image:
    """A retina, or any other stack of gently bent sheets."""
    depth = np.arange(side)[:, None] + rng.uniform(1, 12) * field(rng, side, 60)
    borders = np.cumsum(between(rng, 1.5, 30, 16)) - 10
    return blur(np.interp(depth, borders, rng.random(16) ** 2) * _grain(rng, side, 0.15), between(rng, 0.5, 2))


@SCENES.add(3.5)
def leaves(rng: Rng, side: int) -> Image:
    """Textured shapes of all sizes that hide each other, which is how photographs look (Achddou et al. 2021)."""
    sheet = Picture.new("I", (2 * side, 2 * side))
    draw, count = ImageDraw.Draw(sheet), int(between(rng, 8, 900))
    for number, centre in enumerate(_anywhere(rng, 2 * side, count), 1):
        radius = 2 * side * rng.uniform(0.3, 1) / number**0.65
        corners = np.exp(1j * np.sort(rng.uniform(0, 2 * np.pi, rng.choice([3, 4, 6, 24]))))
        corners = (corners.real + 1j * corners.imag * between(rng, 0.1, 1)) * np.exp(1j * rng.uniform(0, np.pi))
        draw.polygon([(each.real, each.imag) for each in centre + radius * corners], fill=number)
    leaf = ndimage.map_coordinates(np.array(sheet), 2 * _warped_grid(rng, side, between(rng, 0.1, 3), 8), order=0)
    textures = [field(rng, side, between(rng, 1, 30), rng.uniform(0.6, 2.2), between(rng, 1, 6)) for _ in range(4)]
    textures = np.array([*textures, _wave(rng, side, 1.5)])
    texture = np.take_along_axis(textures, rng.integers(5, size=count + 1)[leaf][None], 0)[0]
    image = rng.random(count + 1)[leaf] + (between(rng, 0.05, 0.4) * rng.random(count + 1) ** 2)[leaf] * texture
    return blur(image * np.exp(0.2 * field(rng, side, 40, 2)), between(rng, 0.33, 1.0))


@SCENES.add(1.6)
def gravel(rng: Rng, side: int) -> Image:
    """Grass, fur, bark and stones: rough at every scale, with dark gaps and with patches that are rougher still."""
    relief = sum(
        np.abs(field(rng, side, between(rng, 1, 12), rng.uniform(1, 3), between(rng, 1, 5))) ** rng.uniform(0.5, 1.3)
        for _ in range(rng.integers(1, 4))
    )
    if sometimes(rng, 0.35):  # blades and straws
        relief = relief / relief.std() + between(rng, 1, 4) * _straws(rng, side)
    rough = (relief - relief.mean()) / relief.std() * np.exp(rng.uniform(0.1, 0.6) * field(rng, side, 15, 3))
    lit = rough + between(rng, 0.3, 2) * field(rng, side, 40, rng.uniform(1.2, 2))
    return blur(np.tanh(rng.choice([-0.25, 0.25]) * lit), between(rng, 0.25, 0.7))


def _straws(rng: Rng, side: int) -> Image:
    """Short, thin strokes that lie over each other, with a standard deviation of 1."""
    sheet, length = Picture.new("F", (3 * side, 3 * side)), between(rng, 10, 60)
    draw = ImageDraw.Draw(sheet)
    for start in _anywhere(rng, 3 * side, int(between(rng, 1.5, 15) * side**2 / length)):
        end = start + length * rng.random() * np.exp(2j * np.pi * rng.random())
        draw.line((start.real, start.imag, end.real, end.imag), fill=rng.random(), width=int(rng.integers(2, 7)))
    image = np.array(sheet.reduce(3))
    return image / image.std()


def _wave(rng: Rng, side: int, bend: float) -> Image:
    """Fringes or a lattice, in -1..1."""
    y, x = _warped_grid(rng, side, bend, 40)
    angle, pitch = rng.choice([0, np.pi / 2, *rng.uniform(0, np.pi, 2)]), between(rng, 2.2, 16)
    turns = [(0,), (0,), (0, np.pi / 2), (0, np.pi / 2), (0, np.pi / 3, 2 * np.pi / 3)][rng.integers(5)]
    along = [x * np.cos(angle + turn) + y * np.sin(angle + turn) for turn in turns]
    waves = np.sin([2 * np.pi * (each / pitch + rng.random()) for each in along])
    wave = waves.prod(0) if len(turns) == 2 and sometimes(rng, 0.6) else waves.mean(0)
    return np.tanh(3 * wave) if sometimes(rng, 0.15) else wave


@SCENES.add(2.8)
def grating(rng: Rng, side: int) -> Image:
    """At every angle: sarcomeres, crystals, structured light."""
    specimen = between(rng, 0.03, 1) + sometimes(rng, 0.8) * in_unit_range(blur(fluorescence(rng, side), 1.5))
    return specimen * (1 + rng.uniform(0.1, 0.9) * _wave(rng, side, rng.choice([0, 0, between(rng, 0.2, 5)])))


@SCENES.add(1.6)
def labyrinth(rng: Rng, side: int) -> Image:
    """Two phases that wind around each other: domains, polymers, ridges of skin, sponges and porous bone."""
    along, across = frequencies(side, rng.uniform(0, np.pi))
    frequency = np.hypot(along, across * rng.choice([1, 1, between(rng, 0.3, 1)])) * between(rng, 3, 14)
    is_regular = sometimes(rng, 0.7)
    spectrum = np.exp(-np.square((frequency - 1) / between(rng, 0.06, 0.4) if is_regular else 1.5 * frequency))
    phases = np.tanh(between(rng, 0.7, 8) * (shaped_noise(rng, spectrum) - rng.choice([0, 0, rng.uniform(-1, 1)])))
    return blur(phases, between(rng, 0.2, 0.8)) * _grain(rng, side, 0.1)


@SCENES.add(1.6)
def packing(rng: Rng, side: int) -> Image:
    """Like things side by side, in a shaken lattice: photoreceptors, viruses, colloids. Or the walls between them."""
    pitch = between(rng, 3, 12)
    row, column = np.indices((int(1.8 * side / pitch),) * 2).reshape(2, -1) - int(0.9 * side / pitch)
    places = pitch * (column + (row % 2 / 2 + 0.87j * row if sometimes(rng, 0.7) else 1j * row))
    places = places * np.exp(1j * rng.uniform(0, np.pi)) + side * (0.5 + 0.5j)
    places += pitch * between(rng, 0.03, 0.4) * (rng.normal(size=(len(places), 2)) @ (1, 1j))
    grid = _warped_grid(rng, side, rng.choice([0, rng.uniform(0, 4)]), 30)
    distances, nearest = spatial.KDTree(np.c_[places.imag, places.real]).query(np.moveaxis(grid, 0, -1), 4)
    if pitch > 4.5 and sometimes(rng, 0.3):
        return np.exp(-np.square((distances[..., 1] - distances[..., 0]) / between(rng, 0.7, 2.2)))
    light = rng.lognormal(0, rng.choice([0, between(rng, 0.05, 0.4)]), len(places))
    width = max(pitch * rng.uniform(0.17, 0.35), 0.6)
    return rng.choice([1, 1, -1]) * (light[nearest] * np.exp(-np.square(distances / width) / 2)).sum(-1)


@SCENES.add(0.5)
def target(rng: Rng, side: int) -> Image:
    """Spokes or rings that get finer than the pixels: test charts, zone plates and fringes."""
    place = np.tensordot((1j, 1), np.indices((side, side)), 1) - _anywhere(rng, side, 1)
    turns = np.angle(place) * rng.integers(12, 120) if sometimes(rng, 0.6) else abs(place) ** 2 / between(rng, 40, 600)
    return blur(np.tanh(between(rng, 0.5, 30) * np.sin(turns)), between(rng, 0.35, 0.9))


@SCENES.add(0.6)
def kymograph(rng: Rng, side: int) -> Image:
    """One line over time. Particles stand, run or diffuse, and no lens blurs one row into the next."""
    count = int(between(rng, 4, 80))
    speeds, jitters = (rng.choice([0, most], (count, 1)) * rng.normal(size=(count, 1)) for most in (0.7, 0.8))
    steps = speeds + jitters * rng.normal(size=(count, side))
    places = rng.uniform(0, side, (count, 1)) + np.cumsum(steps, 1) + 1j * np.arange(side)
    places = places.round() if sometimes(rng, 0.5) else places
    return blur(_points(side, places, rng.uniform(0.3, 1, (count, 1))), (0, between(rng, 0.6, 1.8)))


@SCENES.add(2)
def phantom(rng: Rng, side: int) -> Image:
    """Flat discs, bars and strokes whose edges are as sharp as a pixel."""
    sheet = Picture.new("F", (side, side))
    draw = ImageDraw.Draw(sheet)
    for y, x in rng.uniform(-20, side, (int(between(rng, 3, 40)), 2)):
        height, width = between(rng, 1, 120, 2)
        shape = (draw.ellipse, draw.ellipse, draw.rectangle, draw.rectangle, draw.line)[rng.integers(5)]
        shape((x, y, x + width, y + height), fill=rng.random())
    return np.array(sheet) + rng.choice([0, 0.5]) * in_unit_range(fluorescence(rng, side))


@SCENES.add(0.4)
def colour_mosaic(rng: Rng, side: int) -> Image:
    """A colour sensor's own pixels, as one grey plane."""
    first, second = (in_unit_range(fluorescence(rng, side)) for _ in range(2))
    sensitivity, one, other = (np.tile(rng.uniform(low, 1, (2, 2)), (side // 2, side // 2)) for low in (0.3, 0, 0))
    return sensitivity * np.exp(-2 * one * first - other * second)


@SCENES.add(0.7)
def bright_field(rng: Rng, side: int) -> Image:
    """Stained cells absorb, and unstained ones show fringes when out of focus."""
    cells, width = in_unit_range(fluorescence(rng, side)), between(rng, 0.5, 1.5)
    return np.exp(-2 * cells) if sometimes(rng, 0.5) else blur(cells, width) - blur(cells, 2.5 * width)


@SCENES.add(2.2)
def relief(rng: Rng, side: int) -> Image:
    """Differential interference contrast and oblique light show the slope of cells, on an even grey."""
    cells = (confocal, confocal, fluorescence)[rng.integers(3)](rng, side)
    return filtered(blur(cells, rng.uniform(0.3, 1)), 1j * frequencies(side, rng.uniform(0, 2 * np.pi))[0])


@SCENES.add(0.6)
def peaks(rng: Rng, side: int) -> Image:
    """Stars and diffraction peaks: a pixel wide, and up to thousands of times as bright as the rest."""
    count = 1 + int(between(rng, 0.0004, 0.005) * side**2)
    points = blur(_points(side, _anywhere(rng, side, count).round(), between(rng, 0.02, 1, count)), rng.uniform(0, 0.5))
    return points + between(rng, 0.002, 0.3) * in_unit_range(fluorescence(rng, side))


@SCENES.add(1.5)
def emptiness(rng: Rng, side: int) -> Image:
    return field(rng, side, 150, 6) * sometimes(rng, 0.7)


def small_objects(rng: Rng, side: int, count: int, width: float, length: float) -> Image:
    """Spots or short lines, each with a sum of squares of 1."""
    steps = np.exp(1j * rng.uniform(0, np.pi, (count, 1))) * np.arange(0, length + 0.5, 0.5)
    image = blur(_points(side, _anywhere(rng, side, count)[:, None] + steps, np.ones(1)), width)
    return image * np.sqrt(count / np.square(image).sum())


def lettering(rng: Rng, side: int) -> Image:
    """Where thin text and a scale bar are, in 0..1."""
    sheet = Picture.new("L", (side, side))
    draw = ImageDraw.Draw(sheet)
    draw.fontmode = str(rng.choice(["1", "L"]))
    for y, x in rng.uniform(-5, side - 10, (1 + side // 25, 2)):
        words = "".join(rng.choice(list(string.ascii_letters + string.digits + ".:    "), rng.integers(3, 25)))
        draw.text((x - 20, y), words, fill=255, font_size=int(rng.integers(8, 16)))
    draw.rectangle((x, y - 8, x + 40, y - 8 + rng.integers(4)), fill=255)
    return np.array(sheet) / 255
