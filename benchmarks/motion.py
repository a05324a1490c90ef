"""Casts against our own distance queries, and an arm's segments against coal's sampling."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy.spatial.transform import Rotation

import jax_ashlwb as ash
from benchmarks import report
from benchmarks.collision import coal_primitive, primitive
from benchmarks.robots import Arm, blob, coal_hull
from jax_ashlwb.io.robot.assembly import Assembly, Drive, Frame, Part
from jax_ashlwb.robots.kinematics import Joint

CASTS = 2048
CAST_PAIRS = (("hull", "hull"), ("box", "capsule"), ("ellipsoid", "cylinder"), ("hull", "ray"))
SCENES = (5, 15, 25, 35, 45, 55, 65)
SEGMENTS = 16
LARGEST_STEP = 0.3  # of a joint, in radians
SPACING = 5e-3  # the farthest that a point may move between two of coal's samples
ACCURACY = 1e-4
# `tol` is relative to the nearest pair's size, which is under a metre.
TOL = 1e-4
CAST_HEAD = ("Straight cast", "Hits", "Ours, µs", "Distance, µs", "Queries", "First call, s")
ARM_HEAD = (
    "A segment of the arm",
    "Ours, µs",
    "coal, µs",
    "Our speed-up",
    "Least",
    "First call, s",
)


def compiled(function: Callable[..., Any], *batches: Any) -> Callable[[], Any]:
    program, arrays = jax.jit(jax.vmap(function)), jax.device_put(batches)
    return lambda: program(*arrays)


def shape(rng: np.random.Generator, kind: str) -> ash.ConvexSet:
    if kind in ("hull", "ray"):
        return (
            ash.ConvexHull(blob(rng, 150) * [1, 0.7, 0.5])
            if kind == "hull"
            else ash.Point([0, 0, 0])
        )
    return primitive(kind, rng.uniform(0.3, 1, 3))


def cast_row(rng: np.random.Generator, kinds: tuple[str, str]) -> tuple[str, ...]:
    """The second shape starts in a random pose, and is thrown at a point near the first."""
    A, B = (shape(rng, kind) for kind in kinds)
    starts = blob(rng, CASTS) * rng.uniform(2.5, 4, (CASTS, 1))
    poses = Rotation.random(CASTS, rng).as_matrix(), starts
    shifts = 2 * (0.5 * rng.normal(size=starts.shape) - starts)

    def cast(rotation: Any, start: Any, shift: Any) -> Any:
        found = ash.time_of_impact(A, ash.Motion(B.transform(rotation, start), shift))
        return found.time, found.converged

    casts = compiled(cast, *poses, shifts)
    distances = compiled(lambda *pose: ash.distance(A, B.transform(*pose)), *poses)
    first, (times, converged) = report.timed(casts)
    report.require(np.all(converged), "the casts converge")
    ours, own = (seconds / CASTS for seconds in report.best(casts, distances))
    figures = map(report.digits, (ours * 1e6, own * 1e6, ours / own))
    return " and ".join(kinds), f"{np.isfinite(times).mean():.0%}", *figures, f"{first:.1f}"


def as_robot(arm: Arm) -> Any:
    assembly, frames = Assembly(), [Frame()]
    for k, (origin, axis) in enumerate(zip(arm.origins, arm.axes, strict=True)):
        frames.append(
            assembly.add_joint(Frame(frames[-1].joint, origin), Joint.HINGE, axis, Drive(k))
        )
        assembly.joint_names.append(f"joint{k}")
        assembly.limits.append((-np.inf, np.inf))
        assembly.neutral.append(0)
    for k, (link, frame) in enumerate(zip(arm.links, arm.frames, strict=True)):
        assembly.parts.append(Part(f"link{k}", frames[frame], ash.ConvexHull(link)))
    return assembly.robot(np.zeros((len(arm.links),) * 2, bool))


def samples(arm: Arm, q0: np.ndarray, q1: np.ndarray) -> np.ndarray:
    """The fewest even configurations between which no vertex moves by over `SPACING`."""

    def vertices(q: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [link @ R.T + t for link, R, t in zip(arm.links, *arm.poses(q), strict=True)]
        )

    paths = np.array([*map(vertices, np.linspace(q0, q1, 9))])
    speed = 8 * np.linalg.norm(np.diff(paths, axis=0), axis=2).max()
    return np.linspace(q0, q1, int(np.ceil(speed / SPACING)) + 1)


def sampling(arm: Arm, scene: int, configurations: np.ndarray) -> Callable[[], bool]:
    """Whether coal finds a collision at any of the configurations."""
    import coal

    links, obstacles = [*map(coal_hull, arm.links)], arm.scenes[scene]
    shapes = [coal_primitive("cylinder" if one.cylinder else "box", one.half) for one in obstacles]
    fixed = [coal.Transform3s(one.rotation, one.center) for one in obstacles]
    solvers = [[coal.ComputeCollision(link, other) for other in shapes] for link in links]
    queries = [
        (solver, moving, still)
        for q in configurations
        for own, moving in zip(solvers, map(coal.Transform3s, *arm.poses(q)), strict=True)
        for solver, still in zip(own, fixed, strict=True)
    ]
    request, result = coal.CollisionRequest(), coal.CollisionResult()

    def run(alive: Any = (links, shapes)) -> bool:
        for query, first, second in queries:
            query(first, second, request, result)
        return result.isCollision()

    return run


def world_of(arm: Arm, scene: int) -> Any:
    """Every scene is filled up with far obstacles, so that all share one program."""
    parts = []
    for cylinder in (False, True):
        own = [one for one in arm.scenes[scene] if one.cylinder == cylinder]
        most = max(sum(one.cylinder == cylinder for one in arm.scenes[k]) for k in SCENES)
        poses = [(one.half, one.rotation, one.center) for one in own]
        poses += [(np.ones(3), np.eye(3), np.full(3, 100.0))] * (most - len(own))
        kind = "cylinder" if cylinder else "box"
        parts += [primitive(kind, half).transform(*pose) for half, *pose in poses]
    return ash.Union(*parts)


def arm_rows(seed: int) -> list[tuple[str, ...]]:
    rng, folder = np.random.default_rng(seed), report.data_folder()
    arm = Arm.load(folder / "robots" / "panda.npz") if folder else Arm.generated(rng)
    robot = as_robot(arm)

    def program(call: Callable[..., Any], **options: Any) -> Any:
        def one(q0: Any, q1: Any, world: Any) -> Any:
            return call(robot.motion(q0, q1), world, **options)

        return jax.jit(jax.vmap(one, (0, 0, None)))

    programs = program(ash.time_of_impact), program(ash.closest_approach, tol=TOL)
    races = []
    firsts: list[float] = []
    for scene in SCENES:
        world, free = world_of(arm, scene), np.zeros((2, 0, len(arm.axes)))
        for _ in range(8):
            q0 = arm.configurations(rng, scene, SEGMENTS)
            ends = np.array([q0, q0 + rng.uniform(-LARGEST_STEP, LARGEST_STEP, q0.shape)])
            seconds, found = report.timed(lambda e=ends, w=world: programs[0](*e, w))  # type: ignore[misc]
            firsts = firsts or [seconds, report.timed(lambda: programs[1](*ends, world))[0]]  # noqa: B023
            report.require(np.all(found.converged), "the impacts converge")
            free = np.concatenate([free, ends[:, np.isinf(found.time)]], axis=1)
        if free.shape[1] >= SEGMENTS:
            races.append(arm_race(arm, scene, world, free[:, :SEGMENTS], programs))
    *ours, theirs = np.array(races).T
    titles = "proved free", "least distance to 0.1 mm"

    def mean(values: np.ndarray, factor: float = 1) -> str:
        return report.digits(factor * np.exp(np.log(values).mean()))

    return [
        (
            f"{title}, {len(races)} scenes",
            mean(own, 1e6),
            mean(theirs, 1e6),
            f"{mean(theirs / own)}×",
            f"{report.digits(min(theirs / own))}×",
            f"{first:.1f}",
        )
        for title, own, first in zip(titles, ours, firsts, strict=True)
    ]


def arm_race(arm: Arm, scene: int, world: Any, ends: np.ndarray, programs: Any) -> list[float]:
    """The seconds for a free segment: of the two programs, and of coal."""
    theirs = sampling(
        arm, scene, np.concatenate([samples(arm, *pair) for pair in zip(*ends, strict=True)])
    )
    arguments = *jax.device_put(list(ends)), world
    report.require(not theirs(), "coal finds the segments free too")
    found = programs[1](*arguments)
    report.require(np.all(found.distance - found.lower_bound <= ACCURACY), "the bounds meet")
    ours = [lambda program=program: program(*arguments) for program in programs]
    return [seconds / SEGMENTS for seconds in report.best(*ours, theirs, repeats=3)]


def cast_rows(seed: int) -> list[tuple[str, ...]]:
    rng = np.random.default_rng(seed)
    return [cast_row(rng, kinds) for kinds in CAST_PAIRS]


def main(seed: int, pictures: Path | None) -> str:
    casts, arms = (report.in_new_process(rows, seed, cores=1) for rows in (cast_rows, arm_rows))
    arm = "the Panda" if report.data_folder() else "generated"
    return (
        f"{report.table(CAST_HEAD, casts)}\n\n{report.table(ARM_HEAD, arms)}\n\n"
        f"The arm is {arm}. {report.machine('coal', cores=1)}"
    )
