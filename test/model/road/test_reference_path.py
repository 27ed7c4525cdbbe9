"""Problem P1, Eq. (12), against its constraints and scipy's solution in another basis."""

import math

import numpy as np
import pytest
import shapely
from numpy.polynomial import Polynomial
from scipy import linalg, optimize

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.road.reference_path import PIECE, WEIGHTS, reference_line, solve_p1
from bilevel_cav.model.scenario_file import make_scenario

PIECES = 4
DISTANCES = np.linspace(0, PIECES * PIECE, 121)
RADIUS = DISTANCES[-1] / (math.pi / 2)
ARC = RADIUS * np.column_stack([np.sin(DISTANCES / RADIUS), 1 - np.cos(DISTANCES / RADIUS)])
START = np.array([ARC[0], [1, 0], [0, 0]])
END = np.array([ARC[-1], [0, 1], [0, 0]])
POWERS = [Polynomial.basis(n) for n in range(6)]


def row(piece, at, order):
    """Return what maps every piece's six coefficients to one derivative within one piece."""
    return np.kron(np.eye(PIECES)[piece], [power.deriv(order)(at) for power in POWERS])


def paper_p1(axis, corridor):
    """Solve P1 as the paper states it: monomial pieces, with their joints as constraints."""
    block = sum(
        weight
        * np.array([[(a.deriv(n) * b.deriv(n)).integ()(PIECE) for a in POWERS] for b in POWERS])
        for n, weight in WEIGHTS.items()
    )
    cost = np.kron(np.eye(PIECES), block)
    ends = [row(*place, n) for place in ((0, 0), (PIECES - 1, PIECE)) for n in range(3)]
    joints = [row(k, PIECE, n) - row(k + 1, 0, n) for k in range(PIECES - 1) for n in range(5)]
    equal = np.array(ends + joints)
    values = np.concatenate([START[:, axis], END[:, axis], np.zeros(len(joints))])
    base = linalg.lstsq(equal, values)[0]
    free = linalg.null_space(equal)
    pieces = np.minimum(DISTANCES // PIECE, PIECES - 1).astype(int)
    sample = np.array([row(k, s - k * PIECE, 0) for k, s in zip(pieces, DISTANCES, strict=True)])
    slack = (ARC[:, axis] - sample @ base)[::10]
    result = optimize.minimize(
        lambda z: (base + free @ z) @ cost @ (base + free @ z),
        np.zeros(free.shape[1]),
        jac=lambda z: 2 * free.T @ cost @ (base + free @ z),
        method="SLSQP",
        constraints=optimize.LinearConstraint(
            sample[::10] @ free, slack - corridor, slack + corridor
        ),
        tol=1e-10,
    )
    assert result.success
    return sample @ (base + free @ result.x)


@pytest.mark.parametrize(("corridor", "binds"), [(1.0, False), (0.05, True)])
def test_the_solution_is_the_optimum(corridor, binds):
    path = solve_p1(DISTANCES, ARC, START, END, corridor)
    expected = np.column_stack([paper_p1(axis, corridor) for axis in range(2)])
    assert path == pytest.approx(expected, abs=1e-4)
    assert (np.abs(path - ARC)[::10].max() > corridor - 1e-5) == binds


def test_an_infeasible_problem_is_refused():
    with pytest.raises(InputError, match="no smooth path"):
        solve_p1(DISTANCES, ARC, START, END + np.array([[3], [0], [0]]))


def lines(preset, maneuver, **intersection):
    junction = make_scenario({"preset": preset, "intersection": intersection}).junction
    (movement,) = junction.choices(1, maneuver)
    parts = junction.lanes[movement.source], movement, junction.lanes[movement.target]
    return reference_line(*parts), np.vstack([part.centre for part in parts])


@pytest.mark.parametrize(("maneuver", "radius"), [("left", 10), ("right", 6)])
def test_a_turn_stays_in_its_corridor_and_its_curvature_has_no_step(maneuver, radius):
    line, standard = lines("paper", maneuver)
    assert line[[0, -1]] == pytest.approx(standard[[0, -1]])
    assert shapely.distance(shapely.LineString(standard), shapely.points(line)).max() < 2**0.5
    steps = np.diff(line[:, 0] + 1j * line[:, 1])
    curvature = np.angle(steps[1:] / steps[:-1]) / np.abs(steps[1:])
    assert np.abs(np.diff(curvature)).max() < 0.05 / radius  # line and circle step by 1 / radius


def test_straight_on_is_straight():
    assert lines("paper", "straight")[0][:, 0] == pytest.approx(2, abs=1e-6)


def test_a_scale_model_gets_the_same_path_to_scale():
    small = lines("lab", "left", lane_width=0.5, corner_radius=0.5, arm_length=7.5)[0]
    assert 8 * small == pytest.approx(lines("paper", "left")[0], abs=1e-4)
