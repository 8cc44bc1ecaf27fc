from types import SimpleNamespace

import numpy as np
import pytest
from harness import samples_of
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod
from scipy import stats

from strewn.tasks.flight.ground import ground_offsets, position_of, vertical_sum
from strewn.tasks.flight.sigma_ellipse import (
    AtMost,
    OnGround,
    SigmaEllipse,
    offsets_from,
    probability_within,
    sigma_holding,
)
from strewn.tasks.statistics.plans import MomentsProbe, merge_all

GEOD = Geod(ellps="WGS84")


def placed(centre, azimuth, distance):
    latitudes, longitudes = (np.full(len(azimuth), float(angle)) for angle in centre)
    longitude, latitude, _ = GEOD.fwd(longitudes, latitudes, azimuth, distance)
    return latitude, longitude


def fitted(latitude, longitude):
    origin = position_of(vertical_sum(latitude, longitude))
    samples = samples_of(latitude=latitude, longitude=longitude)
    spread = merge_all(MomentsProbe(offsets_from(origin)).measure(sample) for sample in samples)
    footprint = SigmaEllipse.of(OnGround(origin), spread.mean, spread.covariance)
    inside = merge_all(AtMost(footprint, (2,)).measure(sample) for sample in samples).total[0]
    place = dict(
        zip(
            ("latitude", "longitude", "azimuth"),
            footprint.placed(footprint.plane.origin),
            strict=True,
        )
    )
    axes = {"semi_major": 2 * footprint.major, "semi_minor": 2 * footprint.minor}
    return SimpleNamespace(**place, **axes, contained=inside / len(latitude))


@given(st.floats(-90, 90), st.floats(-180, 180))
def test_offsets_keep_geodesic_distance_and_azimuth(latitude, longitude):
    azimuth, distance = np.linspace(0, 3000, 300), np.geomspace(0.01, 1.5e7, 300)
    expected = distance * [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]
    offsets = ground_offsets(
        *placed((latitude, longitude), azimuth, distance), (latitude, longitude)
    )
    assert (np.hypot(*(offsets - expected)) < 1e-6 + 1e-6 * distance).all()


@pytest.mark.parametrize("centre", [(17, 130), (-40, 179.99), (0, -180), (89.95, 20), (-89.99, 0)])
@pytest.mark.parametrize(("major", "minor"), [(30, 10), (15e3, 7e3), (1.5e6, 1e5)])
def test_a_known_ellipse_is_recovered_anywhere(centre, major, minor):
    normal = np.random.default_rng(0).normal(size=(2, 2000))
    normal = np.hstack([normal, -normal])
    white = np.linalg.solve(np.linalg.cholesky(np.cov(normal)), normal)
    along, across = white * [[major], [minor]]
    bearing = 30 + np.degrees(np.arctan2(across, along))
    ellipse = fitted(*placed(centre, bearing, np.hypot(along, across)))
    assert (ellipse.semi_major, ellipse.semi_minor) == pytest.approx(
        (2 * major, 2 * minor), rel=2e-5
    )
    assert GEOD.inv(ellipse.longitude, ellipse.latitude, *centre[::-1])[2] < 1e-4 * major
    assert ellipse.azimuth == pytest.approx(30, abs=0.1)
    assert ellipse.contained == pytest.approx(np.mean((white**2).sum(axis=0) <= 4), abs=1e-3)


def test_a_ring_round_the_pole_is_a_circle_on_it():
    ellipse = fitted(np.full(360, 89.0), np.arange(-180.0, 180))
    radius = GEOD.inv(0, 90, 0, 89)[2]
    assert ellipse.latitude == pytest.approx(90)
    assert ellipse.semi_minor == pytest.approx(2 * radius * (0.5 * 360 / 359) ** 0.5, rel=1e-6)


def test_a_point_and_a_line_contain_their_runs():
    point = fitted(np.full(50, 12.3), np.full(50, 45.6))
    assert (point.semi_major, point.contained) == (0, 1)
    line = fitted(np.linspace(10, 11, 50), np.full(50, 45.6))
    assert line.semi_minor < 0.01
    assert line.contained == 1


@pytest.mark.parametrize("sigma", [0.1, 1, 3])
def test_the_probability_is_that_of_two_dimensions(sigma):
    assert probability_within(sigma) == pytest.approx(stats.chi2(2).cdf(sigma**2))
    assert sigma_holding(probability_within(sigma)) == pytest.approx(sigma)
