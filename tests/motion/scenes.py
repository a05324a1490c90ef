"""A moving box and a moving ball, whose signed distance at any time has a closed form."""

import functools

import jax
import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.spatial.transform import Rotation

import jax_ashlwb as ash

TIMES = np.linspace(0, 1, 4001)
# Every batch is filled up to this length, so that all share one program.
BATCH = 256
STILL = {
    "half": [1, 1, 1],
    "shift": [0, 0, 0],
    "turn": [0, 0, 0],
    "pivot": [0, 0, 0],
    "center": [3, 0, 0],
    "radius": 0.0,
    "velocity": [0, 0, 0],
    "orbit": [0, 0, 0],
    "margin": 0.0,
}


def scene(**changes):
    return {name: np.array(value, float) for name, value in (STILL | changes).items()}


def random_scene(rng):
    center = rng.normal(size=3)
    center *= rng.uniform(2, 4) / np.linalg.norm(center)
    return scene(
        half=10 ** rng.uniform(-3, 0.2, 3),
        shift=0.3 * rng.normal(size=3),
        turn=rng.normal(size=3) * rng.choice([0, 1, 10]),
        pivot=0.3 * rng.normal(size=3),
        center=center,
        radius=rng.uniform(0.05, 0.6),
        velocity=-2 * center + rng.normal(size=3),
        orbit=rng.normal(size=3) * rng.choice([0, 0, 1]),
        margin=rng.choice([0, 0.1]),
    )


def sides(s):
    box = ash.Motion(ash.Box(-s["half"], s["half"]), s["shift"], s["turn"], s["pivot"])
    return box, ash.Motion(ash.Ball(s["center"], s["radius"]), s["velocity"], s["orbit"])


def impact(s, max_steps):
    found = ash.time_of_impact(*sides(s), margin=s["margin"], max_steps=max_steps)
    return found.time, found


def cast(s, max_steps):
    """With no turn among the arguments, solids take the ray cast."""
    A, B = (ash.Motion(side.shape, side.translation) for side in sides(s))
    found = ash.time_of_impact(A, B, margin=s["margin"], max_steps=max_steps)
    return found.time, found


def is_straight(s):
    return not (s["turn"].any() or s["orbit"].any())


def approach(s, max_steps):
    found = ash.closest_approach(*sides(s), signed=True, max_steps=max_steps)
    return found.distance, found


@functools.cache
def _program(query):
    return jax.jit(jax.vmap(jax.grad(query, has_aux=True), (0, None)))


def solved(query, scenes, dtype=np.float64, max_steps=500_000):
    """For each scene, the gradient and the `Approach`."""
    rows = [*scenes, *[scene()] * (BATCH - len(scenes))]
    batch = jax.tree.map(lambda *leaves: np.array(leaves, dtype), *rows)
    found = jax.device_get(_program(query)(batch, max_steps))
    return [jax.tree.map(lambda leaf, k=k: leaf[k], found) for k in range(len(scenes))]


def rounded(s, dtype):
    return {name: value.astype(dtype).astype(float) for name, value in s.items()}


def center_at(s, t):
    t = np.reshape(t, (-1, 1))
    return Rotation.from_rotvec(t * s["orbit"]).apply(s["center"]) + t * s["velocity"]


def outside_box(s, t, x):
    """The signed distance of points from the box at their times."""
    t = np.reshape(t, (-1, 1))
    local = Rotation.from_rotvec(-t * s["turn"]).apply(x - t * s["shift"] - s["pivot"]) + s["pivot"]
    excess = np.abs(local) - s["half"]
    return np.linalg.norm(np.maximum(excess, 0), axis=1) + np.minimum(excess.max(axis=1), 0)


def distance(s, t):
    found = outside_box(s, t, center_at(s, t)) - s["radius"]
    return found if np.ndim(t) else found[0]


def _minima(s):
    """The times of the lowest local minima of dense samples, refined."""
    values = np.pad(distance(s, TIMES), 1, constant_values=np.inf)
    local = np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:]))
    found = []
    for k in local[np.argsort(values[local + 1])[:4]]:
        t, width = TIMES[k], TIMES[1]
        for _ in range(2):  # the search's own tolerance is relative to the step
            bounds = max(-width, -t), min(width, 1 - t)
            t += minimize_scalar(
                lambda h, t=t: distance(s, t + h), bounds=bounds, options={"xatol": 1e-15}
            ).x
            width *= 1e-6
        found += [t, TIMES[k]]
    return np.array(found)


def least_distance(s):
    return distance(s, _minima(s)).min()


def first_contact(s):
    times = np.sort(np.concatenate([TIMES, _minima(s)]))
    inside = np.flatnonzero(distance(s, times) <= s["margin"])
    if not len(inside) or not inside[0]:
        return 0.0 if len(inside) else np.inf
    bracket = times[inside[0] - 1 : inside[0] + 1]
    return brentq(lambda t: distance(s, t) - s["margin"], *bracket, xtol=1e-300, rtol=1e-15)
