"""A humanoid's self-collision against Pinocchio, and large obstacles against coal, on one core."""

import importlib.metadata
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import jax_ashlwb as ash
from benchmarks import report
from benchmarks.robots import blob, coal_hull

CONFIGURATIONS, POSES, QUERIES = 32, 128, 2048
MARGIN = 0.05
TRIANGLES, POINTS = 54_000, 100_000
SIZES = (1_000, 10_000, 100_000, 1_000_000)
# coal's default settings are good to about 1e-6, and to less on a few curved or deep pairs.
AGREEMENT, AGREEING_SHARE = 1e-5, 0.99

Mesh = tuple[np.ndarray, np.ndarray]


def talos_files() -> tuple[str, str, str]:
    """The URDF, the SRDF and the folder of packages, in the installed example-robot-data."""
    files = importlib.metadata.files("example-robot-data") or []
    urdf = Path(str(next(f for f in files if f.name == "talos_reduced.urdf").locate()))
    return str(urdf), str(urdf.parents[1] / "srdf" / "talos.srdf"), str(urdf.parents[4])


def talos(seed: int) -> tuple[Any, np.ndarray]:
    """The robot, and configurations within half of each joint's range."""
    urdf, srdf, _ = talos_files()
    with warnings.catch_warnings(action="ignore"):  # that its meshes become their hulls
        robot = ash.load_robot(urdf, srdf=srdf)
    lower, upper = np.asarray(robot.limits).T
    return robot, np.random.default_rng(seed).uniform(
        lower, upper, (CONFIGURATIONS, len(lower))
    ) / 2


def pinocchio_distances(names: tuple[str, ...]) -> Callable[[np.ndarray, bool], Any]:
    """Pinocchio on the same hulls and pairs. It reads its results back only if asked."""
    import pinocchio as pin

    urdf, srdf, packages = talos_files()
    model = pin.buildModelFromUrdf(urdf)
    shapes = pin.buildGeomFromUrdf(model, urdf, pin.COLLISION, package_dirs=[packages])
    for shape in shapes.geometryObjects:
        if hasattr(shape.geometry, "vertices"):
            shape.geometry = coal_hull(np.array(shape.geometry.vertices()))
    shapes.addAllCollisionPairs()
    pin.removeCollisionPairs(model, shapes, srdf)
    data, results = model.createData(), pin.GeometryData(shapes)
    order = [names.index(name) for name in list(model.names)[1:]]

    def distances(angles: np.ndarray, read: bool) -> Any:
        found = []
        for q in angles[:, order]:
            pin.computeDistances(model, data, shapes, results, q)
            found.append([one.min_distance for one in results.distanceResults] if read else None)
        return found

    return distances


def self_collision(robot: Any, gradient: bool, max_distance: float | None) -> Any:
    """A penalty on the pairs closer than the margin, with the distances and their verdicts."""

    def penalty(q: jax.Array) -> Any:
        posed = robot.at(q)
        found = ash.pairwise(
            posed, posed, pairs=robot.pairs, signed=True, max_distance=max_distance
        )
        return jnp.sum(jnp.maximum(MARGIN - found.distance, 0) ** 2), (
            found.distance,
            found.converged,
        )

    return jax.jit(jax.vmap(jax.value_and_grad(penalty, has_aux=True) if gradient else penalty))


def first_gradient(seed: int) -> tuple[float, float]:
    robot, angles = talos(seed)
    return report.timed(lambda: self_collision(robot, True, None)(angles))[0], report.peak_memory()


def talos_table(seed: int, gradient_first: tuple[float, float]) -> str:
    robot, angles = talos(seed)
    peer = pinocchio_distances(robot.joint_names)
    calls = [self_collision(robot, *k) for k in ((False, None), (True, None), (False, MARGIN))]
    first, (_, (distances, converged)) = report.timed(lambda: calls[0](angles))
    memory, truth = report.peak_memory(), np.sort(peer(angles, True))
    report.require(np.mean(converged) >= AGREEING_SHARE, "the pairs converge")
    agreeing = np.mean(np.abs(np.sort(distances) - truth) <= AGREEMENT)
    report.require(agreeing >= AGREEING_SHARE, f"Pinocchio agrees, not just on {agreeing:.1%}")
    capped = calls[2](angles)[1][0]
    report.require(np.allclose(capped, np.minimum(distances, MARGIN)), "near pairs are unchanged")
    *ours, theirs = report.best(
        *(lambda f=f: f(angles) for f in calls), lambda: peer(angles, False)
    )
    titles = "value", "value and gradient", f"value with `max_distance={MARGIN}`"
    firsts = [f"{s:.1f} s, {mb:,.0f} MB" for s, mb in ((first, memory), gradient_first)] + [""]
    rows = [
        (
            title,
            report.digits(seconds / CONFIGURATIONS * 1e3),
            f"{seconds / ours[0]:.2f}×",
            f"{report.digits(theirs / seconds)}×",
            start,
        )
        for title, seconds, start in zip(titles, ours, firsts, strict=True)
    ]
    head = f"Talos, {len(robot.pairs)} signed pairs", "ms", "Against the value"
    return report.table((*head, "Speed-up on Pinocchio's value", "First call"), rows)


def grid(count: int) -> Mesh:
    """About so many triangles on [−1, 1]²."""
    cells = round((count / 2) ** 0.5)
    square = np.stack(np.meshgrid(*[np.linspace(-1, 1, cells + 1)] * 2), axis=-1).reshape(-1, 2)
    first = (np.arange(cells)[:, None] * (cells + 1) + np.arange(cells)).reshape(-1, 1, 1)
    return square, (first + np.array([[0, 1, cells + 1], [1, cells + 2, cells + 1]])).reshape(-1, 3)


def bowl(count: int) -> Mesh:
    """A rippled bowl, 1 m across."""
    square, faces = grid(count)
    x, y = square.T / 2
    return np.stack([x, y, x * x + y * y + 0.01 * np.sin(25 * x) * np.sin(25 * y)], axis=1), faces


def shelf(count: int) -> Mesh:
    """Three boards, two sides and a back, 1 m high, wide and deep."""
    square, faces = grid(count // 6)
    boards = [(2, -1), (2, 0), (2, 1), (0, -1), (0, 1), (1, 1)]
    vertices = np.vstack([np.insert(square, axis, at, axis=1) for axis, at in boards]) / 2
    return vertices, np.vstack([faces + k * len(square) for k in range(len(boards))])


def link_race(seed: int, mesh: Mesh) -> tuple[Callable[[], Any], Callable[[], Any], float]:
    """Our queries and coal's, of a link in and around a mesh, and the seconds of our first call."""
    import coal

    rng = np.random.default_rng(seed)
    points = blob(rng, 152) * [0.05, 0.05, 0.12]
    poses = Rotation.random(POSES, rng).as_matrix(), rng.uniform(-0.6, 0.6, (POSES, 3))
    link, world = ash.ConvexHull(points), ash.Union.from_triangles(*mesh)
    ours = jax.jit(jax.vmap(lambda *pose: ash.distance(link.transform(*pose), world)))
    first, distances = report.timed(lambda: ours(*poses))

    hull, tree = coal_hull(points), coal.BVHModelOBBRSS()
    tree.beginModel(len(mesh[1]), len(mesh[0]))
    tree.addVertices(mesh[0])
    tree.addTriangles(mesh[1])
    tree.endModel()
    request, result, still = coal.DistanceRequest(), coal.DistanceResult(), coal.Transform3s()
    request.enable_signed_distance = False
    moving = [*map(coal.Transform3s, *poses)]

    def theirs() -> list[float]:
        found = []
        for pose in moving:
            result.clear()
            found.append(coal.distance(hull, pose, tree, still, request, result))
        return found

    error = np.abs(distances - np.maximum(theirs(), 0)).max()
    report.require(error <= AGREEMENT, f"coal agrees, not just to {error:.0e}")
    return lambda: ours(*poses), theirs, first


def cloud_race(seed: int, count: int) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """Our nearest neighbours among points on the bowl, and those of SciPy's k-d tree."""
    points = bowl(2 * count)[0]
    queries = np.random.default_rng(seed).uniform(-0.6, 0.6, (QUERIES, 3))
    cloud, tree = ash.Union.from_points(points), KDTree(points)
    ours = jax.jit(jax.vmap(lambda x: ash.distance(ash.Point(x), cloud)))
    report.require(np.allclose(ours(queries), tree.query(queries)[0]), "the k-d tree agrees")
    return lambda: ours(queries), lambda: tree.query(queries)


def building(make: Callable[..., ash.Union], *arrays: np.ndarray) -> float:
    """The seconds for a union and its hierarchy, which the first query would build."""
    return report.timed(lambda: make(*arrays)._tabulated())[0]


def obstacle_tables(seed: int) -> str:
    seconds = building(ash.Union.from_triangles, *bowl(TRIANGLES))
    scattered = building(
        ash.Union.from_points, np.random.default_rng(seed).normal(size=(POINTS, 3))
    )

    def row(title: str, count: int, ours: Any, theirs: Any, first: Any = None) -> tuple[str, ...]:
        mine, peer = report.best(ours, theirs, repeats=2)
        times = (report.digits(one / count * 1e6) for one in (mine, peer))
        return title, *times, f"{report.digits(peer / mine)}×", f"{first:.1f}" if first else ""

    meshes = [("shelf", shelf(TRIANGLES)), ("bowl", bowl(TRIANGLES))]
    meshes += [("bowl", bowl(count)) for count in (SIZES[0], SIZES[-1])]
    rows = [
        row(f"a link and a {name} of {len(mesh[1]):,} triangles", POSES, *link_race(seed, mesh))
        for name, mesh in meshes
    ]
    rows += [row(f"a point and {n:,} points", QUERIES, *cloud_race(seed, n)) for n in SIZES]
    head = "Nearest pair", "Ours, µs", "coal's BVH or SciPy's k-d tree, µs", "Our speed-up"
    return (
        f"{report.table((*head, 'First call, s'), rows)}\n\nBuilding a union with its hierarchy "
        f"takes {seconds:.1f} s for {TRIANGLES:,} triangles and {scattered:.1f} s for {POINTS:,} "
        "points."
    )


def main(seed: int, pictures: Path | None) -> str:
    first = report.in_new_process(first_gradient, seed, cores=1)
    tables = (
        report.in_new_process(talos_table, seed, first, cores=1),
        report.in_new_process(obstacle_tables, seed, cores=1),
    )
    return "\n\n".join([*tables, report.machine("pin", "coal", "scipy", cores=1)])
