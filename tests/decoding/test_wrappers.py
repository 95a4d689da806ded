"""Records inside wrappers are found, and greetings never decide the columns."""

import json

import msgpack
import pytest

from streamclust.errors import InputError, SettingsError
from tests.decoding.reading import collected, decoder, fed

PLACES = [[48 + n / 64, 11 + n / 32] for n in range(12)]
RECORDS = [{"lat": lat, "lon": lon, "capacity": 5} for lat, lon in PLACES]
WRAPPERS = [
    {"last_updated": 17, "ttl": 10, "data": {"stations": RECORDS}},
    {"count": 12, "offset": 0, "results": RECORDS},
    {"a": {"b": {"c": RECORDS}}, "links": [{"href": "x"}], "foo": 1, "bar": 2},
    {"facets": [{"n": 1, "m": 2}], "shops": RECORDS, "region": {"center": {"lat": 1, "lon": 2}}},
    {"lat": 1, "lon": 2, "results": RECORDS},
    {"cities": [{"name": "a", "docks": RECORDS[:5]}, {"name": "b", "docks": RECORDS[5:]}]},
]


def dumped(*values, indent=None):
    return "".join(json.dumps(value, indent=indent) + "\n" for value in values).encode()


def from_file(tmp_path, data, **flags):
    (path := tmp_path / "in.json").write_bytes(data)
    return collected(decoder(**flags).file(path))


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_every_way_in_finds_the_records(tmp_path, wrapper, indent):
    data = dumped(wrapper, indent=indent)
    twice = data * 2
    assert from_file(tmp_path, data).points == PLACES
    assert (
        fed(decoder(), *(twice[at : at + 7] for at in range(0, len(twice), 7))).points == PLACES * 2
    )
    assert decoder().snapshot("s", [data]).points.tolist() == PLACES
    messages = [data, msgpack.packb(wrapper)]
    assert decoder().messages("m").decode(messages).points.tolist() == PLACES * 2


@pytest.mark.parametrize("flags", [{}, {"records": "data.stations"}])
def test_a_large_wrapper_on_one_line_streams_and_resumes(tmp_path, flags):
    notes = [{"text": "x" * 1000}] * 3000
    (path := tmp_path / "big.json").write_bytes(
        dumped({"ttl": 1, "notes": notes, "data": {"stations": RECORDS * 5000}})
    )
    shared = decoder(**flags)
    first, *rest = shared.file(path)
    assert len(first) < 60_000
    assert collected([first, *rest]).points == PLACES * 5000
    assert collected([first, *shared.file(path, first.position)]).points == PLACES * 5000


@pytest.mark.parametrize("indent", [None, 1])
def test_several_arrays_or_a_wrong_path_are_listed(tmp_path, indent):
    data = dumped({"data": {"bikes": RECORDS[:2], "docks": RECORDS}}, indent=indent)
    with pytest.raises(SettingsError, match=r"data\.bikes, data\.docks.*--records"):
        from_file(tmp_path, data)
    with pytest.raises(SettingsError, match=r"'cars'.*data\.bikes, data\.docks"):
        from_file(tmp_path, data, records="cars")
    assert from_file(tmp_path, data, records="data.docks").points == PLACES


@pytest.mark.parametrize("nothing", [[], None])
def test_an_empty_wrapper_gives_no_point(nothing):
    shared = decoder()
    assert not len(shared.snapshot("s", [dumped({"count": 0, "ttl": 5, "states": nothing})]))
    assert shared.layout is None


@pytest.mark.parametrize("names", [("lat", "lon"), ("width", "height")])
def test_a_record_with_an_array_inside_stays_one_record(tmp_path, names):
    data = dumped(*(dict(zip(names, p, strict=True), tags=[{"a": 1, "b": 2}]) for p in PLACES))
    assert from_file(tmp_path, data).points == fed(decoder(), data).points == PLACES


def test_a_wrapper_among_many_ordinary_lines_is_opened_in_its_place():
    data = dumped(*RECORDS * 10, WRAPPERS[0], *RECORDS * 10)
    assert fed(decoder(), data).points == PLACES * 21


GREETINGS = [
    [{"type": "ping", "a": n, "b": -n} for n in range(300)],
    [{"version": 2, "interval": 30}],
    [{"hi": "there", "clients": 4, "shard": 7}],
    [{"what": "lubdub", "beat": n, "shard": 7} for n in range(20)],
    [{"what": "lubdub", "shard": 7, "rack": 1}] * 300,
]


@pytest.mark.parametrize("greetings", GREETINGS)
@pytest.mark.parametrize("names", [("lat", "lon"), ("width", "height")])
def test_greetings_never_decide_the_columns_even_over_restarts(greetings, names):
    values = [*greetings, *(dict(zip(names, p, strict=True), name="a") for p in PLACES)]
    shared, state, batches = decoder(), None, []
    for value in values:
        messages = shared.messages("m", msgpack.unpackb(msgpack.packb(state)))
        batches.append(messages.decode([json.dumps(value).encode()]))
        state = messages.state
    for result in collected(batches), fed(decoder(), dumped(*values)):
        assert result.points == PLACES
        assert [reject.row for reject in result.rejects] == list(range(len(greetings)))


def test_a_lone_record_is_read_at_the_end():
    assert fed(decoder(), dumped({"name": "a", "u": 1, "v": 2})).points == [[1, 2]]


def test_a_lone_object_with_unknown_names_is_a_wrapper():
    wrapper = {"foo": 3, "bar": 1, "things": [{"u": u, "v": v} for u, v in PLACES]}
    assert fed(decoder(), dumped(wrapper)).points == PLACES
    assert not len(decoder().snapshot("s", [dumped(wrapper | {"things": None})]))


def test_records_is_refused_for_csv(tmp_path):
    with pytest.raises(SettingsError, match="this is CSV"):
        from_file(tmp_path, b"lat,lon\n1,2\n", records="data")


@pytest.mark.parametrize(
    "answer", [{"error": "busy", "code": 503, "retry": 5}, {"message": "no", "wait": 5, "quota": 9}]
)
def test_a_polled_error_is_an_outage(answer):
    shared = decoder()
    with pytest.raises(InputError, match="an error"):
        shared.snapshot("s", [dumped(answer)])
    assert shared.layout is None


def test_a_wrong_guess_is_warned_of_once(caplog):
    (messages := decoder().messages("m")).decode([dumped({"u": 1, "v": 2})])
    messages.decode(map(dumped, RECORDS * 5))
    [warning] = [each.message for each in caplog.records if "most records" in each.message]
    assert "--columns" in warning
    assert "new --state" in warning
