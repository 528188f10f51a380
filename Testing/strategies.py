"""Generators for the property tests, which draw the same examples on every run."""

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from brainshape._core.grid import Grid, affine_matrix
from brainshape._core.pointmap import DisplacementField, PointMap

QUICK = settings(
    max_examples=25, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
seeds = st.integers(0, 2**32 - 1)


def triples(low, high):
    return st.tuples(*[st.floats(low, high)] * 3)


@st.composite
def matrices(draw, scales=(0.2, 6), reach_mm=500):
    """Any rotation, either handedness, and a scale for each axis."""
    axes = Rotation.from_rotvec(draw(triples(-3.2, 3.2))).as_matrix() * draw(triples(*scales))
    return affine_matrix(axes * [1, 1, draw(st.sampled_from([1, -1]))], draw(triples(-reach_mm, reach_mm)))


def grids():
    return st.builds(Grid, st.tuples(*[st.integers(3, 7)] * 3), matrices())


def point_maps():
    """Chains of matrices and of fields too gentle to fold."""

    def field(seed):
        vectors = np.random.default_rng(seed).uniform(-3, 3, (6, 6, 6, 3)).astype(np.float32)
        return DisplacementField(vectors, Grid((6, 6, 6), affine_matrix(40, -100)))

    steps = st.lists(matrices((0.8, 1.25), 5) | seeds.map(field), min_size=1, max_size=3)
    return steps.map(lambda chain: PointMap(tuple(chain)))
