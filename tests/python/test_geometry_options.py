"""The forms of `grid=` and `points=`, and what the library is given for each."""

import collections
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from steadyqn._arrays.variables import Variables
from steadyqn._geometry.options import flatten_geometry, take_geometry

Z = np.zeros
TREE = {"u": Z((4, 5)), "gain": 1.0, "more": [Z(3), Z((2, 6), complex)]}
U, VECTOR, WAVE = ((4, 5), (0, 1), (), 0), ((3,), (0,), (), 21), ((2, 6, 2), (0, 1), (), 24)
PLACES = np.arange(12.0).reshape(6, 2)
Pair = collections.namedtuple("Pair", "first second")


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Fields:
    u: object
    v: object


def geometry(x0, **options):
    found = take_geometry(Variables(x0), options)
    assert options == {}
    assert found.cells is None
    return found.grids, found.points


@pytest.mark.parametrize(
    ("x0", "grid", "expected"),
    [
        (Z((4, 5)), True, [U]),
        (Z((4, 5)), False, []),
        (1.0, True, []),
        (Z((3, 4, 5)), {"axes": (-1, 1), "periodic": -1}, [((3, 4, 5), (1, 2), (2,), 0)]),
        (Z((3, 4, 5)), {"axes": (1, 2), "periodic": True}, [((3, 4, 5), (1, 2), (1, 2), 0)]),
        (Z((4, 5)), {"periodic": np.array([True, False])}, [((4, 5), (0, 1), (0,), 0)]),
        (Z(20), {"shape": np.array([4, 5])}, [U]),
        (Z(20), {"shape": (-1, 5)}, [U]),
        (Z(20, complex), {"shape": (4, 5), "periodic": [-1]}, [((4, 5, 2), (0, 1), (1,), 0)]),
        (Z(22), {"shape": (4, 5), "offset": 0}, [U]),
        (Z(24), [{"shape": (4, 5)}, {"shape": 3, "offset": 21}], [U, VECTOR]),
        ([Z((4, 5)), Z((4, 5))], [None, True], [((4, 5), (0, 1), (), 20)]),
        (TREE, True, [U, VECTOR, WAVE]),
        (TREE, {"more": True}, [VECTOR, WAVE]),
        (TREE, {"u": {}, "gain": None, "more": [False, True]}, [U, WAVE]),
        (TREE, [True, None, {"axes": 0}, False], [U, VECTOR]),
        ({"shape": Z((4, 5)), "axes": Z(2)}, {"shape": True}, [U]),
        ({"u": Z(20), "v": Z(20)}, {"shape": (4, 5)}, [U, ((4, 5), (0, 1), (), 20)]),
        ({"u": Z(20), "v": Z(20)}, {"shape": (2, 4, 5), "axes": (1, 2)}, [((2, 4, 5), (1, 2), (), 0)]),
        (Pair(torch.zeros(4, 5), torch.zeros(2)), Pair(True, None), [U]),
        ({"z": jnp.zeros(1), "a": jnp.zeros((4, 5))}, {"z": None, "a": True}, [U]),
        (Fields(jnp.zeros((4, 5)), jnp.zeros(2)), Fields(True, None), [U]),
        (Fields(jnp.zeros((4, 5)), jnp.zeros(())), True, [U]),
    ],
)
def test_grids(x0, grid, expected):
    assert geometry(x0, grid=grid) == (expected, None)


@pytest.mark.parametrize(
    ("x0", "points", "components", "offset"),
    [
        (Z((6, 3)), PLACES, 3, 0),
        (Z(6), PLACES.tolist(), 1, 0),
        (Z(12), PLACES.astype(int), 2, 0),
        (Z((2, 3, 4)), np.asfortranarray(PLACES), 4, 0),
        (Z((6, 3), complex), torch.tensor(PLACES, dtype=torch.bfloat16, requires_grad=True), 6, 0),
        (Z(6), jnp.asarray(PLACES), 1, 0),
        (Z((9, 3)), {"coordinates": PLACES, "components": 3}, 3, 0),
        (Z(14), {"coordinates": PLACES, "offset": 2}, 2, 2),
        ({"cell": Z((3, 4)), "atoms": Z((6, 3))}, PLACES, 3, 12),
        ({"u": Z((6, 2)), "p": Z(6)}, {"p": PLACES}, 1, 12),
        ((torch.zeros(6, 2), torch.zeros(6)), [None, PLACES], 1, 12),
    ],
)
def test_points(x0, points, components, offset):
    _, (coordinates, *rest) = geometry(x0, points=points)
    assert (coordinates.dtype, coordinates.flags.c_contiguous) == (np.float64, True)
    assert (coordinates.tolist(), rest) == (PLACES.tolist(), [components, offset])


def test_points_on_a_line():
    assert geometry(Z((3, 2)), points=[0, 1, 5])[1].coordinates.tolist() == [[0], [1], [5]]


@pytest.mark.parametrize(
    ("x0", "options", "message"),
    [
        (Z(21), {"grid": {"shape": (4, 5)}}, r"shape \(4, 5\) and ends after 20 values, but x0 has 21"),
        (Z(19), {"grid": {"shape": (4, 5)}}, "x0 has only 19"),
        (Z(20), {"grid": {"shape": (-4, -5)}}, "shape is -4, but must be at least -1"),
        (Z(20), {"grid": {"shape": (4.0, 5)}}, "must be a whole number"),
        (Z(20), {"grid": (4, 5)}, r"dict\(shape="),
        (Z(20), {"grid": "yes"}, r"dict\(shape="),
        (Z(20), {"grid": [True, True]}, "each needs a shape"),
        (Z((4, 5)), {"grid": {"axis": 0}}, "the key 'axis'"),
        (Z((4, 5)), {"grid": {"axes": (1, -1)}}, "must not be repeated"),
        (Z((4, 5)), {"grid": {"axes": 2}}, "no such axis"),
        (Z((4, 5)), {"grid": {"axes": ()}}, "0 spatial axes"),
        (Z((2,) * 5), {"grid": True}, "5 spatial axes"),
        (Z((4, 5)), {"grid": {"axes": 0, "periodic": 1}}, "only the spatial axes"),
        (Z((4, 5)), {"grid": {"periodic": [True]}}, "1 bools, but the grid has 2"),
        (TREE, {"grid": {"axes": 1}}, r"grid\['more'\]\[0\]'s axes"),
        (TREE, {"grid": {"v": True}}, "keys of x0"),
        (TREE, {"grid": {"more": [True]}}, "a list of 2 entries"),
        (Z((2, 6)), {"points": PLACES}, r"6 rows, but x0 has shape \(2, 6\)"),
        (Z(13), {"points": PLACES}, "6 rows"),
        (Z(6), {"points": PLACES.T}, "a row of 1, 2 or 3"),
        (Z(6), {"points": True}, "a row of 1, 2 or 3"),
        (Z(2), {"points": [[0, 1], [2]]}, "one array of coordinates"),
        (Z(6), {"points": 1j * PLACES}, "complex"),
        (Z(6), {"points": {"places": PLACES}}, "takes coordinates"),
        (Z(17), {"points": {"coordinates": PLACES, "components": 3}}, "x0 has only 17"),
        ({"u": Z((6, 2)), "p": Z(6)}, {"points": PLACES}, "so have 2 leaves"),
        ({"u": Z(6), "p": Z(6)}, {"points": {"u": PLACES, "p": -PLACES}}, "several leaves"),
    ],
)
def test_what_does_not_fit_is_named(x0, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        geometry(x0, **options)


def test_parameters_that_are_joined_keep_their_geometry():
    shapes, are_complex = [(4, 5), None, (6,), (2, 6)], [False, False, True, True]
    options = {"grid": [True, True, None, {"periodic": 1}], "points": PLACES, "max_step": 1}
    flat = flatten_geometry(shapes, are_complex, options)
    assert flat.pop("max_step") == 1
    grids, points = geometry(Z(56), **flat)
    assert grids == [U, ((2, 6, 2), (0, 1), (1,), 32)]
    assert points[1:] == (2, 20)


def test_a_rank_may_hold_nothing():
    empty = {"shape": (0, 5), "axes": (0, 1), "periodic": (), "offset": 0}
    assert flatten_geometry([(0, 5)], [False], {"grid": True})["grid"] == [empty]
    assert flatten_geometry([(0,)], [False], {"grid": {"shape": (-1, 5)}})["grid"] == [empty]
    for shape, components in (((0, 3), 3), ((0,), None)):
        points = flatten_geometry([shape], [False], {"points": Z((0, 2))})["points"]
        assert (points["coordinates"].shape, points["components"]) == ((0, 2), components)
