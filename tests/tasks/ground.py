"""A plain checker for areas, zones and walls. It uses shapely and pyproj, and none of marls's geometry."""

import json

import numpy as np
import pyproj
import shapely

from marls_envs.inputs import Scenario
from marls_envs.inputs.problems import build_problem


def problem(task="coverage", **options):
    return build_problem(Scenario(task, **options))


def every_leg(mdp):
    """(N, 2, 2) in input coordinates: each move that an agent could make, slips and waits included."""
    rows, ends = mdp.dynamics.matrix(0, 0).nonzero()
    pairs = np.unique(np.sort(np.column_stack([rows // mdp.n_actions, ends]), axis=1), axis=0)
    return mdp.scene.position_of(pairs)


def flown_legs(plan, agents=None):
    """(N, 2, 2), for a plan without slip."""
    mdp, pairs = plan.problem, set()
    for agent in agents or range(mdp.n_agents):
        state = int(mdp.starts[agent])
        pairs.add((state, state))
        for step in range(mdp.horizon - 1):
            row = state * mdp.n_actions + int(plan.policy.actions[agent, step, state])
            moves = mdp.dynamics.matrix(agent, step)
            ahead = int(
                moves.indices[
                    moves.indptr[row] + moves.data[moves.indptr[row] : moves.indptr[row + 1]].argmax()
                ]
            )
            pairs.add((state, ahead))
            state = ahead
    return mdp.scene.position_of(sorted(pairs))


def lines(legs):
    waits = (legs[:, 0] == legs[:, 1]).all(axis=1)
    return np.where(waits, shapely.points(legs[:, 0]), shapely.linestrings(legs))


def swept(legs, radius):
    """Leg by leg, because the buffer of a whole route that doubles back can lose most of its area."""
    return shapely.union_all(shapely.buffer(lines(legs), radius, quad_segs=32))


def in_metres(lon, lat):
    """To and from a transverse Mercator plane about this place, for points (..., 2)."""
    projection = pyproj.Proj(proj="tmerc", lon_0=lon, lat_0=lat, ellps="WGS84")

    def convert(points, inverse=False):
        points = np.asarray(points, float)
        return np.stack(projection(points[..., 0], points[..., 1], inverse=inverse), axis=-1)

    return convert, lambda points: convert(points, True)


def write_geojson(path, *features, **members):
    """Each feature is a shape, or a shape and its properties."""
    pairs = [each if isinstance(each, tuple) else (each, {}) for each in features]
    listed = [
        {"type": "Feature", "geometry": shape.__geo_interface__, "properties": properties}
        for shape, properties in pairs
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed, **members}))
    return path


def walls_of(free, size=1.0, origin=None):
    """Each blocked pixel's square, and the map's edge. With an `origin`, y points up as on a ROS map."""
    rows, columns = np.nonzero(~np.pad(free, 1))
    if origin is None:
        return shapely.STRtree(shapely.box(columns - 1.5, rows - 1.5, columns - 0.5, rows - 0.5))
    x, y = origin[0] + (columns - 1) * size, origin[1] + (len(free) - rows) * size
    return shapely.STRtree(shapely.box(x, y, x + size, y + size))


def clearances(legs, walls):
    return walls.query_nearest(lines(legs), return_distance=True, all_matches=False)[1]
