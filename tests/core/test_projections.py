import math
import sys

import numpy as np
import pytest

from streamclust.core.places.projections import to_lat_lon
from streamclust.errors import SettingsError


@pytest.mark.parametrize("count", [0, 1, 3])
def test_web_mercator_agrees_with_its_formula(count):
    x, y, radius = -8_238_310.0, 4_970_072.0, 6_378_137
    place = [math.degrees(math.atan(math.sinh(y / radius))), math.degrees(x / radius)]
    found = to_lat_lon([x] * count, [y] * count, "EPSG:3857")
    np.testing.assert_allclose(found, np.tile(place, (count, 1)))


def test_x_is_the_easting_where_the_authority_puts_north_first():
    [[latitude, longitude]] = to_lat_lon([4_321_000], [3_210_000], "EPSG:3035")
    assert (latitude, longitude) == pytest.approx((52, 10))


def test_only_a_real_projection_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert to_lat_lon([1], [2], "urn:ogc:def:crs:OGC:1.3:CRS84").tolist() == [[2, 1]]
    with pytest.raises(SettingsError, match=r"pip install 'streamclust\[geo\]'"):
        to_lat_lon([1], [2], "EPSG:32601")


@pytest.mark.parametrize("crs", ["EPSG:99999999", "berlin", "EPSG:5703"])
def test_what_is_no_projection_is_refused(crs):
    with pytest.raises(SettingsError, match="not a known map projection"):
        to_lat_lon([1], [2], crs)
