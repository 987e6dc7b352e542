"""A slow, obvious particle engine: a periodic cube, every pair looked at, and the paper's own boundary.

It shares nothing with the real engines but the step-corrected radius, which has its own test.
"""

import math

import numpy as np

from brownzyme._planning.diffusion.half_line import tested_radius


def simulate(side, diffusion, counts, pairs, decays, step, steps, random):
    """Return the last counts.

    `pairs` holds (A, B, products, k, modifier), where the modifier is None or (C, Gamma). A product that is B itself
    stays where it is. `decays` holds (A, products, k).
    """
    molecules = {name: random.uniform(0, side, (count, 3)) for name, count in counts.items()}

    def between(source, target):
        return (target - source + side / 2) % side - side / 2

    for _ in range(steps):
        for name, points in molecules.items():
            molecules[name] = (points + math.sqrt(2 * diffusion[name] * step) * random.normal(size=points.shape)) % side
        used, made = {name: set() for name in counts}, {name: [] for name in counts}
        for a, b, products, constant, modifier in pairs:
            total = diffusion[a] + diffusion[b]
            largest, spread = constant / (4 * math.pi * total), math.sqrt(2 * total * step)
            offsets = between(molecules[a][:, None], molecules[b])
            distances = np.linalg.norm(offsets, axis=-1)
            for i, j in random.permutation(np.argwhere(distances < tested_radius(largest, spread))):
                centre, radius = molecules[a][i] + offsets[i, j] * diffusion[a] / total, largest
                if modifier:
                    nearest = np.linalg.norm(between(centre, molecules[modifier[0]]), axis=-1).min(initial=np.inf)
                    radius *= math.exp(-modifier[1] * 4 * math.pi / 3 * nearest**3)
                if i not in used[a] and j not in used[b] and distances[i, j] < tested_radius(radius, spread):
                    used[a].add(i)
                    used[b].update([] if b in products else [j])
                    for product in (name for name in products if name != b):
                        made[product].append(centre % side)
        for a, products, constant in decays:
            for i in np.flatnonzero(random.uniform(size=len(molecules[a])) < -math.expm1(-constant * step)):
                if i not in used[a]:
                    used[a].add(i)
                    for product in products:
                        made[product].append(molecules[a][i])
        for name, points in molecules.items():
            molecules[name] = np.vstack([np.delete(points, list(used[name]), axis=0), *made[name]])
    return {name: len(points) for name, points in molecules.items()}
