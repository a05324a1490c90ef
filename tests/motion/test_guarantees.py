"""No tunnelling, tight answers and right derivatives, against a closed form sampled densely."""

import jax
import numpy as np
import pytest

from jax_ashlwb import Status
from tests.helpers import TOLERANCE
from tests.motion import scenes
from tests.motion.scenes import approach, cast, impact, scene, solved

pytestmark = pytest.mark.swept(dtype=np.float32)

IMPACTS = [impact, pytest.param(cast, marks=pytest.mark.exhaustive)]
ROD = {"half": [2, 1e-3, 1e-3], "center": [0, 1.5, 0], "radius": 1e-3}
FLOOR = {"half": [50, 50, 1], "radius": 0.5}
# Each scene with its time of impact.
HARD = {
    "thin plate": (scene(half=[1e-6, 1, 1], velocity=[-600, 0, 0]), (3 - 1e-6) / 600),
    "plate of no thickness": (scene(half=[0, 1, 1], velocity=[-7, 0.1, 0]), 3 / 7),
    "fast rod": (scene(**ROD, turn=[0, 0, 200]), np.arccos(2e-3 / 1.5) / 200),
    "fast rod that misses": (scene(**ROD | {"center": [0, 2.01, 0]}, turn=[0, 0, 200]), np.inf),
    "full circle": (scene(**ROD, turn=[0, 0, 2 * np.pi]), np.arccos(2e-3 / 1.5) / (2 * np.pi)),
    "grazing hit": (
        scene(center=[3, 1.3, 1.399], radius=0.5, velocity=[-6, 0, 0]),
        (2 - np.sqrt(0.25 - 0.09 - 0.399**2)) / 6,
    ),
    "grazing miss": (scene(center=[3, 1.3, 1.401], radius=0.5, velocity=[-6, 0, 0]), np.inf),
    "sliding": (scene(**FLOOR, center=[-20, 0, 1.501], velocity=[40, 3, 0]), np.inf),
    "turning under a ball": (scene(**FLOOR, center=[5, 0, 1.501], turn=[0, 0, 30]), np.inf),
    "orbit": (scene(half=[0, 0, 1], radius=2.9, orbit=[0, 0, 7]), np.inf),
    "start in contact": (scene(center=[1.5, 0.7, 0.2], radius=0.5, velocity=[-1, 0, 0]), 0),
    "start in contact, leaving": (scene(center=[1.5, 0, 0], radius=0.5, velocity=[1, 0, 0]), 0),
    "start in overlap": (scene(center=[0.5, 0, 0], radius=0.2, velocity=[5, 0, 0]), 0),
    "start within the margin": (scene(margin=2.5, velocity=[1, 0, 0]), 0),
    "end in contact": (scene(velocity=[-2, 0, 0]), 1),
    "no motion": (scene(), np.inf),
    "no motion, in overlap": (scene(center=[0.5, 0, 0]), 0),
    "moving together": (scene(shift=[9, 0, 0], velocity=[9, 0, 0]), np.inf),
    "turning together": (scene(turn=[3, 40, 0], orbit=[3, 40, 0]), np.inf),
    "ray from far away": (scene(center=[2**16, 0.5, 0], velocity=[-(2**17), 0, 0]), 0.5 - 2**-17),
    "long ray": (scene(velocity=[-1e9, 1e8, 0]), 2e-9),
}


@pytest.fixture(scope="module")
def random_scenes():
    rng = np.random.default_rng(0)
    every = [scenes.rounded(scenes.random_scene(rng), np.float32) for _ in range(100)]
    return every, [*map(scenes.first_contact, every)], [*map(scenes.least_distance, every)]


def allowed(s, dtype, time):
    """The tolerance of the scene's size, and the rounding of its coordinates."""
    travel = np.abs(s["velocity"]).sum() + 5 * np.abs(s["turn"]).sum()
    size = np.linalg.norm(np.minimum(s["half"], 2)) + s["radius"] + s["margin"] + 2
    return TOLERANCE[dtype] * size + 50 * np.finfo(dtype).eps * travel * time


def assert_points(s, found, tolerance):
    """a and b lie on the two surfaces at the time."""
    assert abs(scenes.outside_box(s, found.time, found.a)[0]) <= tolerance
    offset = found.b - scenes.center_at(s, found.time)[0]
    np.testing.assert_allclose(offset, -s["radius"] * found.normal, atol=100 * tolerance)
    np.testing.assert_allclose(found.b - found.a, found.distance * found.normal, atol=4 * tolerance)


@pytest.mark.parametrize("query", IMPACTS)
def test_hard_impacts(dtype, query):
    hard = {
        name: case for name, case in HARD.items() if query is impact or scenes.is_straight(case[0])
    }
    results = solved(query, [s for s, _ in hard.values()], dtype)
    for (name, (s, time)), (gradient, found) in zip(hard.items(), results, strict=True):
        assert found.converged, name
        assert found.time <= time, name
        assert (found.time == np.inf) == (time == np.inf) == (found.status == Status.SEPARATED), (
            name
        )
        assert found.lower_bound <= max(scenes.least_distance(s), 0), name
        assert not np.isnan(np.hstack(jax.tree.leaves((gradient, found)))).any(), name
        if 0 < time < np.inf:
            assert scenes.distance(s, float(found.time)) <= allowed(s, dtype, time), name
        else:
            assert found.time == time, name
            assert not np.hstack(jax.tree.leaves(gradient)).any(), name
    np.testing.assert_allclose(
        results[[*hard].index("start in contact")][1].normal, [1, 0, 0], atol=1e-3
    )


def test_hard_approaches(dtype):
    results = solved(approach, [s for s, _ in HARD.values()], dtype)
    for (name, (s, _)), (gradient, found) in zip(HARD.items(), results, strict=True):
        # The long ray is deepest at (3/11, 3/11, 0), too soon for the grid of times.
        least = -8 / 11 if name == "long ray" else scenes.least_distance(s)
        assert found.converged, name
        assert found.lower_bound <= least, name
        assert found.distance <= least + allowed(s, dtype, found.time), name
        assert np.isfinite(np.hstack(jax.tree.leaves(gradient))).all(), name


@pytest.mark.parametrize("query", IMPACTS)
def test_random_impacts(random_scenes, dtype, query):
    every, times, _ = random_scenes
    if query is cast:
        every = [s | {"turn": np.zeros(3), "orbit": np.zeros(3)} for s in every]
        times = [*map(scenes.first_contact, every)]
    assert 20 < np.isfinite(times).sum() < 80
    for s, time, (_, found) in zip(every, times, solved(query, every, dtype), strict=True):
        assert found.converged
        assert found.time <= time
        if 0 < found.time < np.inf:
            tolerance = allowed(s, dtype, found.time)
            assert abs(scenes.distance(s, float(found.time)) - s["margin"]) <= tolerance
            assert abs(found.distance - s["margin"]) <= tolerance
            assert_points(s, found, tolerance)


def test_random_approaches(random_scenes, dtype):
    every, _, distances = random_scenes
    for s, least, (_, found) in zip(every, distances, solved(approach, every, dtype), strict=True):
        tolerance = allowed(s, dtype, found.time)
        assert found.converged
        assert least - 2 * tolerance <= found.lower_bound <= least
        assert abs(found.distance - least) <= tolerance
        assert abs(scenes.distance(s, float(found.time)) - found.distance) <= tolerance
        assert_points(s, found, tolerance)


@pytest.mark.parametrize("max_steps", [1, 2, 3, 7])
def test_bounds_hold_when_cut_short(random_scenes, dtype, max_steps):
    every, times, distances = random_scenes
    impacts, approaches = (
        [found for _, found in solved(query, every, dtype, max_steps)]
        for query in (impact, approach)
    )
    for results in (impacts, approaches):
        assert any(found.status == Status.MAX_STEPS for found in results)
        assert max(found.steps for found in results) == max_steps
    for first, time, closest, least in zip(impacts, times, approaches, distances, strict=True):
        assert first.time <= time
        assert first.lower_bound <= max(least, 0)
        assert closest.lower_bound <= least


@pytest.mark.parametrize(
    ("query", "truth"), [(impact, scenes.first_contact), (approach, scenes.least_distance)]
)
def test_derivatives(random_scenes, rng, query, truth):
    every, step = random_scenes[0][:40], 1e-6
    for s, (gradient, found) in zip(every, solved(query, every), strict=True):
        if found.time == np.inf:
            continue
        change = {name: rng.normal(size=value.shape) for name, value in s.items()}
        ends = [truth({n: s[n] + h * change[n] for n in s}) for h in (step, -step)]
        slope = sum(np.sum(gradient[name] * change[name]) for name in s)
        assert slope == pytest.approx((ends[0] - ends[1]) / (2 * step), rel=2e-4, abs=2e-4)


def test_the_signed_gradient_leads_out_of_an_obstacle():
    s = scene(center=[3, 0.4, 0.1], radius=0.2, velocity=[-6, 0.3, 0])
    for _ in range(12):
        ((gradient, found),) = solved(approach, [s])
        s = s | {"center": s["center"] + 0.1 * gradient["center"]}
    assert found.lower_bound > 0


@pytest.mark.parametrize("query", [impact, approach])
def test_invalid_motions_under_jit(query):
    bad = [
        scene(velocity=[np.nan, 0, 0]),
        scene(turn=[np.inf, 0, 0]),
        scene(pivot=[np.nan, 0, 0]),
        scene(half=[np.inf, 1, 1], turn=[0, 0, 1]),
        scene(radius=-1),
        *[scene(margin=-1)] * (query is impact),
    ]
    *results, (_, unturned) = solved(query, [*bad, scene(half=[1, np.inf, 1], velocity=[-4, 0, 0])])
    for gradient, found in results:
        assert found.status == Status.INVALID
        assert np.isnan(found.time)
        assert not found.lower_bound > 0
        assert not np.hstack(jax.tree.leaves(gradient)).any()
    assert unturned.converged
