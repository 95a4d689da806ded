# ruff: noqa: RUF001
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclust.core.column_names import join_names, split_names
from streamclust.core.places.names import is_x_then_y, latitude_and_longitude, width_and_length

PAIRS = """
Latitud|Longitud  LATITUD|LONGITUD  Latitúd|Longitúd  latitudine|longitudine  lAt|LoN
Breitengrad|Längengrad  Breitengrad|Laengengrad  StartBreitengrad|StartLangengrad
geoBreite|geoLaenge  Geogr. Breite|Geogr. Länge  Breite (°)|Länge (°)  Breedtegraad|Lengtegraad
nördliche Breite|östliche Länge  Breddegrad|Længdegrad  breddgrad|längdgrad  Enlem|Boylam
Leveysaste|Pituusaste  Szerokość geograficzna|Długość geograficzna  szer_geogr|dl_geogr
Zeměpisná šířka|Zeměpisná délka  zemepisna_sirka|zemepisna_dlzka  Platuma|Ilguma
Földrajzi szélesség|Földrajzi hosszúság  Широта|Долгота  ШИРОТА|ДОВГОТА  Широта, град|Долгота, град
Географска ширина|Географска дължина  Γεωγραφικό πλάτος|Γεωγραφικό μήκος
ΓΕΩΓΡΑΦΙΚΟ ΠΛΑΤΟΣ|ΓΕΩΓΡΑΦΙΚΟ ΜΗΚΟΣ  纬度|经度  緯度|經度  緯度|経度  起点纬度|起点经度  北緯|東経
緯度（世界測地系）|経度（世界測地系）  纬度(lat)|经度(lon)  위도|경도  ละติจูด lat|ลองจิจูด lon
Latitude (°N)|Longitude (°E)  Latitude|Longitud
"""


@pytest.mark.parametrize("pair", PAIRS.strip().replace("\n", "  ").split("  "))
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_latitude_and_longitude_are_known_in_many_languages(pair, form):
    latitude, longitude = unicodedata.normalize(form, pair).split("|")
    assert latitude_and_longitude(["n", longitude, "Plazas", latitude]) == (latitude, longitude)


@pytest.mark.parametrize(
    "names",
    [
        *("Breite|Länge|Höhe", "szerokość|długość", "Πλάτος|Μήκος", "ширина|длина", "lat_lon"),
        *("Longitud|Anchura", "lateral|longitudinal", "宽度|长度", "经纬度|高度", "Latitud|Länge"),
        *("起点纬度|终点经度", "Startbreitengrad|Ziellängengrad", "lat S|lon W", "緯度経度"),
        "geometrische Breite|geometrische Länge",
    ],
)
def test_false_friends_are_no_place(names):
    assert latitude_and_longitude(names.split("|")) is None


def test_of_several_names_those_that_belong_together_are_paired():
    assert latitude_and_longitude(["longitud", "lat", "lon"]) == ("lat", "lon")
    assert latitude_and_longitude(["起点lat", "终点lon", "起点lon"]) == ("起点lat", "起点lon")
    assert width_and_length(["Länge", "Höhe", "Breite"]) == ("Breite", "Länge")


def test_x_then_y_is_known_by_any_spelling():
    for first, second in ("XY", ("POINT_X", "POINT_Y"), ("xcoord", "ycoord"), ("p.x", "p.y")):
        assert is_x_then_y(first, second)
        assert not is_x_then_y(second, first)
    assert not is_x_then_y("start_x", "end_y")


def test_a_name_with_a_comma_is_quoted():
    assert split_names('"Breite, Grad" , b,size 5"') == ("Breite, Grad", "b", 'size 5"')


@settings(derandomize=True, max_examples=200)
@given(st.lists(st.text('a", ', min_size=1).map(str.strip).filter(bool), min_size=1))
@pytest.mark.slow
def test_any_names_survive_being_listed(names):
    assert split_names(join_names(names)) == tuple(names)
