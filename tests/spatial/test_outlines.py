import numpy as np
import pytest

from edumarkets.spatial.outlines import Outline


def test_the_centre_of_an_l_shape_by_area_and_by_people():
    ring = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [0, 0]], dtype=float)
    outline = Outline({}, [ring])
    points = np.array([[0.5, 1.5], [1.5, 0.5], [1.5, 1.5], [-1, 0.5]])
    assert outline.contains(points).tolist() == [True, True, False, False]
    assert outline.centre() == pytest.approx([5 / 6, 5 / 6])
    assert outline.centre(points, np.array([3, 1, 9, 9])) == pytest.approx([0.75, 1.25])
    assert outline.centre(points, np.array([0, 0, 9, 9])) == pytest.approx([5 / 6, 5 / 6])
