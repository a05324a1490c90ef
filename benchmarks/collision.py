"""Whole arms, hulls and primitives against coal, on one core each."""

import functools
import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial.transform import Rotation

import jax_ashlwb as ash
from benchmarks import report
from benchmarks.robots import Arm, Obstacle, blob, coal_hull

# These cover all seven kinds of the Panda's scenes.
SCENES = range(3, 70, 7)
# Scenes of one size share a compilation, so each gets this many boxes and cylinders.
BOXES, CYLINDERS = 8, 4
CONFIGURATIONS = 128
POSES = 4096
PRIMITIVES = ("box", "ball", "capsule", "cylinder", "cone", "ellipsoid")
# coal's default settings are good to about 1e-6, and to less on a few curved or deep pairs.
AGREEMENT, AGREEING_SHARE = 1e-5, 0.99
MESHES = 200
HEAD = ("Workload", "Ours, µs a pair", "coal, µs", "Our speed-up", "First call, s")
SPELLING_HEAD = ("Scene", "µs a pair", "With a box or multiplied points, µs", "Ratio of times")

Queries = list[tuple[Any, Any, Any]]


def primitive(kind: str, size: Any) -> ash.ConvexSet:
    end, origin = size * np.array([0.0, 0, 1]), np.zeros(3)
    makers: dict[str, Callable[[], ash.ConvexSet]] = {
        "box": lambda: ash.Box(-size, size),
        "ball": lambda: ash.Ball(origin, size[0]),
        "capsule": lambda: ash.Capsule(-end, end, size[0]),
        "cylinder": lambda: ash.Cylinder(-end, end, size[0]),
        "cone": lambda: ash.Cone(end, -end, size[0]),
        "ellipsoid": lambda: ash.Ellipsoid(origin, size[None] * np.eye(3)),
    }
    return makers[kind]()


def coal_primitive(kind: str, size: np.ndarray) -> Any:
    import coal

    if kind in ("box", "ellipsoid"):
        return coal.Box(2 * size) if kind == "box" else coal.Ellipsoid(size)
    return (
        coal.Sphere(size[0])
        if kind == "ball"
        else getattr(coal, kind.title())(size[0], 2 * size[2])
    )


def race(
    ours: Callable[[], Any], queries: Queries, signed: bool, reduce: Callable[..., Any] = np.ravel
) -> tuple[float, float, float]:
    """Our seconds a pair, coal's, and the seconds of our first call."""
    import coal

    request, result = coal.DistanceRequest(), coal.DistanceResult()
    request.enable_signed_distance = signed

    def theirs() -> list[float]:
        found = []
        for query, first, second in queries:
            found.append(distance := query(first, second, request, result))
            if distance <= 0:  # it would answer the next query too
                result.clear()
        return found

    first, (distances, converged) = report.timed(ours)
    truth = reduce(np.array(theirs()) if signed else np.maximum(theirs(), 0))
    report.require(np.mean(converged) >= (AGREEING_SHARE if signed else 1), "the pairs converge")
    agreeing = np.mean(np.abs(np.ravel(distances) - truth) <= AGREEMENT)
    report.require(agreeing >= AGREEING_SHARE, f"coal agrees, not just on {agreeing:.1%}")
    mine, peer = report.best(ours, theirs)
    return mine / len(queries), peer / len(queries), first


def compiled(solve: Callable[..., ash.Solution], *batches: Any) -> Callable[[], Any]:
    def one(*item: Any) -> Any:
        solution = solve(*item)
        return solution.distance, solution.converged

    function, arrays = jax.jit(jax.vmap(one)), jax.device_put(batches)
    return lambda: function(*arrays)


def resized(scene: list[Obstacle]) -> list[Obstacle]:
    """The scene with its obstacles repeated or cut short. Boxes stand in for missing cylinders."""
    boxes, cylinders = ([one for one in scene if one.cylinder == flag] for flag in (False, True))
    if not cylinders:
        return (boxes * (BOXES + CYLINDERS))[: BOXES + CYLINDERS]
    return (boxes * BOXES)[:BOXES] + (cylinders * CYLINDERS)[:CYLINDERS]


def arm_scene(
    arm: Arm, scene: list[Obstacle], angles: np.ndarray
) -> tuple[ash.Union, Queries, list[Any]]:
    """The obstacles, coal's queries, and the shapes that those need alive."""
    import coal

    kinds = [("cylinder" if one.cylinder else "box", one.half) for one in scene]
    poses = [(one.rotation, one.center) for one in scene]
    world = ash.Union(*(primitive(*k).transform(*p) for k, p in zip(kinds, poses, strict=True)))
    links, shapes = [coal_hull(link) for link in arm.links], [coal_primitive(*k) for k in kinds]
    solvers = [[coal.ComputeDistance(link, shape) for shape in shapes] for link in links]
    fixed = [coal.Transform3s(*pose) for pose in poses]
    queries = [
        (solver, moving, still)
        for q in angles
        for own, moving in zip(solvers, map(coal.Transform3s, *arm.poses(q)), strict=True)
        for solver, still in zip(own, fixed, strict=True)
    ]
    return world, queries, [links, shapes]


def load_arm(rng: np.random.Generator) -> Arm:
    folder = report.data_folder()
    return Arm.load(folder / "robots" / "panda.npz") if folder else Arm.generated(rng)


def arm_races(seed: int, nearest: bool, signed: bool) -> list[tuple[float, float, float]]:
    """One race for each scene."""
    rng = np.random.default_rng(seed)
    arm, races = load_arm(rng), []
    robot = ash.Union(*map(ash.ConvexHull, arm.links))
    call: Any = ash.solve if nearest else ash.pairwise

    @jax.jit
    @functools.partial(jax.vmap, in_axes=(None, 0))
    def ours(world: ash.Union, q: Any) -> Any:
        solution = call(robot.transform(*arm.poses(q, jnp)), world, signed=signed)
        return solution.distance, solution.converged

    least = (lambda found: found.reshape(CONFIGURATIONS, -1).min(axis=1)) if nearest else np.ravel
    for scene in SCENES:
        angles = arm.configurations(rng, scene, CONFIGURATIONS)
        world, queries, _alive = arm_scene(arm, resized(arm.scenes[scene]), angles)
        solve = functools.partial(ours, world, jax.device_put(angles))
        races.append(race(solve, queries, signed, least))
    return races


def spelling_races(seed: int) -> list[tuple[str, ...]]:
    """Floors and mirrored hulls, against the same scenes as boxes and multiplied points."""
    rng, mirror = np.random.default_rng(seed), np.diag([1.0, -1, 1])
    points = blob(rng, 150) * [1, 0.7, 0.5]
    hull, box = ash.ConvexHull(points), ash.Box([2, -1, 0], [3, 1, 1])
    floors = ash.Halfspace([0, 0, 1], 0), ash.Box([-9, -9, -9], [9, 9, 0])
    mirrored = mirror @ hull, ash.ConvexHull(points @ mirror)
    poses = Rotation.random(POSES, rng).as_matrix(), rng.uniform(0, 2, (POSES, 3))
    scenes: dict[str, list[tuple[Any, Any]]] = {
        "a hull and a `Halfspace` floor": [(hull, floor) for floor in floors],
        "`M @ hull` and a box": [(one, box) for one in mirrored],
        "both, as parts of unions": [
            (one | hull, floor | box) for one, floor in zip(mirrored, floors, strict=True)
        ],
    }

    def solver(A: Any, B: Any) -> Callable[[], Any]:
        call: Any = ash.pairwise if isinstance(A, ash.Union) else ash.solve
        return compiled(lambda *pose: call(A.transform(*pose), B), *poses)

    rows: list[tuple[str, ...]] = []
    for title, pairs in scenes.items():
        solvers = [solver(*pair) for pair in pairs]
        (found, converged), (truth, _) = (solve() for solve in solvers)
        report.require(np.all(converged), "the pairs converge")
        report.require(np.allclose(found, truth, atol=1e-7), "both spellings agree")
        natural, plain = (seconds * 1e6 / found.size for seconds in report.best(*solvers))
        rows.append((title, *map(report.digits, (natural, plain, natural / plain))))
    return rows


def posed_race(
    rng: np.random.Generator, ours: Any, theirs: Any, reach: tuple[float, float], signed: bool
) -> tuple[float, float, float]:
    """Two shapes, the second in random poses at a distance within `reach`."""
    import coal

    rotations = Rotation.random(POSES, rng).as_matrix()
    shifts = blob(rng, POSES) * rng.uniform(*reach, (POSES, 1))
    solver, still = coal.ComputeDistance(*theirs), coal.Transform3s()
    queries = [(solver, still, pose) for pose in map(coal.Transform3s, rotations, shifts)]
    A, B = ours
    solve = compiled(
        lambda *pose: ash.solve(A, B.transform(*pose), signed=signed), rotations, shifts
    )
    return race(solve, queries, signed)


def hull_race(seed: int, count: int, signed: bool) -> tuple[float, float, float]:
    """With `signed`, every pair overlaps."""
    rng = np.random.default_rng(seed)
    clouds = [blob(rng, count) * [1, 0.7, 0.5] for _ in range(2)]
    sets, hulls = [*map(ash.ConvexHull, clouds)], [*map(coal_hull, clouds)]
    return posed_race(rng, sets, hulls, (0.6, 0.9) if signed else (1.5, 4), signed)


def primitive_race(seed: int, kinds: tuple[str, str]) -> tuple[float, float, float]:
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(0.2, 1, (2, 3))
    shapes = [[*map(make, kinds, sizes)] for make in (primitive, coal_primitive)]
    return posed_race(rng, shapes[0], shapes[1], (2, 4), signed=False)


def primitive_races(seed: int) -> dict[tuple[str, ...], tuple[float, float, float]]:
    pairs = itertools.combinations_with_replacement(PRIMITIVES, 2)
    return {kinds: primitive_race(seed, kinds) for kinds in pairs}


def many_meshes(seed: int) -> tuple[float, float]:
    """The seconds for hulls of different sizes, each against a box, and the peak memory."""
    rng, box, start = (
        np.random.default_rng(seed),
        ash.Box([3, -1, -1], [4, 1, 1]),
        time.perf_counter(),
    )
    for count in np.unique(np.linspace(20, 4000, MESHES).astype(int)):
        points = blob(rng, count) * 0.9
        found = ash.solve(ash.ConvexHull(points), box)
        report.require(abs(found.distance - 3 + points[:, 0].max()) < 1e-7, "a mesh is right")
    return time.perf_counter() - start, report.peak_memory()


def _row(title: str, ours: float, theirs: float, first: float) -> tuple[str, ...]:
    times = (report.digits(seconds * 1e6) for seconds in (ours, theirs))
    return title, *times, f"{report.digits(theirs / ours)}×", f"{first:.1f}"


def main(seed: int, pictures: Path | None) -> str:
    def alone(function: Callable[..., Any], *args: Any) -> Any:
        return report.in_new_process(function, seed, *args, cores=1)

    rows = []
    for title, nearest, signed in (
        ("arm, every pair", False, False),
        ("arm, every pair, signed", False, True),
        ("arm, nearest pair", True, False),
    ):
        ours, peer, first = np.transpose(alone(arm_races, nearest, signed))
        least, most = (report.digits(end(peer / ours)) for end in (np.min, np.max))
        means = np.exp(np.log([ours, peer]).mean(axis=1))
        *cells, ratio, wait = _row(title, means[0], means[1], first[0])
        rows.append((*cells, f"{ratio} ({least} to {most})", wait))
    rows.append(_row("two hulls of 2,000 vertices", *alone(hull_race, 2000, False)))
    rows.append(_row("overlapping hulls of 150 vertices, signed", *alone(hull_race, 150, True)))
    races = alone(primitive_races)
    ratios = {kinds: f"{report.digits(peer / ours)}×" for kinds, (ours, peer, _) in races.items()}
    grid = [(a, *(ratios.get((a, b), "") for b in PRIMITIVES)) for a in PRIMITIVES]
    seconds, memory = alone(many_meshes)
    arm = "the Panda" if report.data_folder() else "generated"
    return (
        f"{report.table(HEAD, rows)}\n\n{report.table(('Our speed-up', *PRIMITIVES), grid)}\n\n"
        f"{report.table(SPELLING_HEAD, alone(spelling_races))}\n\n"
        f"{MESHES} hulls of 20 to 4,000 vertices take {seconds:.0f} s and {memory:,.0f} MB in one "
        f"process, compilation included. The arm is {arm}.\n\n{report.machine('coal', cores=1)}"
    )
