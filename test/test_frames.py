"""Our rotations, against SciPy's."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cftwlas.robot.frames import angles, rotation

RANDOM = np.random.default_rng(0).uniform(-1, 1, (50, 3)) * [math.pi, math.pi / 2, math.pi]
UPRIGHT = [(0.3, math.pi / 2, -1.0), (0.3, -math.pi / 2, 2.0)]


def test_the_matrix_turns_about_the_fixed_axes_x_then_y_then_z():
    for turn in RANDOM:
        assert rotation(*turn) == pytest.approx(Rotation.from_euler("xyz", turn).as_matrix())


@pytest.mark.parametrize("length", [1, -1, 1.05])
def test_a_quaternion_gives_its_angles_whatever_its_sign_and_length(length):
    for turn in RANDOM:
        assert angles(length * Rotation.from_euler("xyz", turn).as_quat()) == pytest.approx(turn)


@pytest.mark.parametrize("turn", UPRIGHT)
def test_at_a_pitch_of_90_degrees_the_angles_still_give_the_rotation(turn):
    found = angles(Rotation.from_euler("xyz", turn).as_quat())
    assert rotation(*found) == pytest.approx(rotation(*turn), abs=1e-12)
