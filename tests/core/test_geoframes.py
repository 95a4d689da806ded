import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import streamclust as sc
from streamclust.sklearn import KMedian

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS = np.array([[40.71, -74.0], [40.85, -73.87], [40.58, -73.96]])
LAT, LON = POINTS.T
FRAME = gpd.GeoDataFrame({"name": list("abc")}, geometry=gpd.points_from_xy(LON, LAT), crs=4326)


def on_earth():
    return sc.TrackingKMedian(3, metric="haversine")


@pytest.mark.parametrize("crs", [4326, 3857, 2263, "+proj=utm +zone=18 +datum=WGS84"])
def test_any_projection_gives_the_same_places(crs):
    for points in (frame := FRAME.to_crs(crs), frame.geometry):
        (model := on_earth()).update(points)
        assert model.clusters().centers == pytest.approx(POINTS, abs=1e-4)
        for later in (FRAME.to_crs(32618), POINTS, pd.DataFrame({"lon": LON, "lat": LAT})):
            assert model.predict(later).tolist() == [0, 1, 2]
        (keyed := sc.Keyed(on_earth())).update(points, ["x"] * 3)
        instance = sc.Instance.from_points(points, None, "haversine", FRAME.to_crs(3857))
        fitted = KMedian(3, metric="haversine").fit(points).cluster_centers_
        for found in (keyed["x"].clusters().centers, instance.points, instance.candidates, fitted):
            assert found == pytest.approx(POINTS, abs=1e-4)


@pytest.mark.parametrize(
    ("points", "metric", "advice"),
    [
        (FRAME.get_coordinates(), "haversine", "get_coordinates"),
        (pd.DataFrame({"lat": LAT, "lon": LON}), "euclidean", "metric='haversine'"),
        (FRAME, "euclidean", "metric='haversine'"),
        (gpd.GeoSeries(gpd.points_from_xy(LON, LAT)), "haversine", "set_crs"),
    ],
)
def test_a_doubtful_reading_gets_a_warning_at_the_callers_line(points, metric, advice):
    with pytest.warns(UserWarning, match=advice) as caught:
        sc.IncrementalKMedian(2, metric=metric).update(points)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match=advice):
        sc.Instance.from_points(points, metric=metric)
    with pytest.warns(UserWarning, match=advice):
        KMedian(2, metric=metric).fit(points)


def test_columns_win_over_the_geometry_and_a_disagreement_is_said():
    on_earth().update(FRAME.assign(lat=LAT, lon=LON).to_crs(3857))
    with pytest.warns(UserWarning, match="frame.geometry"):
        instance = sc.Instance.from_points(FRAME.assign(lat=LAT + 1, lon=LON), metric="haversine")
    assert instance.points[:, 0] == pytest.approx(LAT + 1)


def test_a_geometry_follows_the_order_of_earlier_columns():
    with pytest.warns(UserWarning, match="haversine"):
        instance = sc.Instance.from_points(pd.DataFrame({"lon": LON, "lat": LAT}))
    assert (instance.with_candidates(FRAME).candidates == instance.points).all()
    planar = sc.Instance.from_points(gpd.GeoSeries(gpd.points_from_xy([1], [2])))
    assert planar.points.tolist() == [[1, 2]]
    with pytest.raises(ValueError, match="columns x, y"):
        planar.with_candidates(FRAME)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [(None, "missing"), ("POINT EMPTY", "empty"), ("LINESTRING (0 0, 1 1)", "a LineString")],
)
def test_what_is_no_point_is_named_and_changes_nothing(shape, cause):
    model = on_earth()
    with pytest.raises(ValueError, match=f"Row 1: .*{cause}"):
        model.update(gpd.GeoSeries.from_wkt(["POINT (1 2)", shape], crs=4326))
    assert model.to_bytes() == on_earth().to_bytes()
