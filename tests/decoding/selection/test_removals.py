"""Records that remove points, and snapshots that are whole sets, at the level of batches."""

import json
import sys

import numpy as np
import pyarrow as pa
import pytest
from google.transit.gtfs_realtime_pb2 import FeedMessage

from streamclust.decoding import assembly
from streamclust.decoding.assembly import join_batches
from streamclust.decoding.batch import Removal, hashes_of, notes_of, skip_records
from streamclust.decoding.decoder import RunDecoder
from streamclust.decoding.schema.layout import Request
from streamclust.engine.sources.feed_options import parse_feed_options
from streamclust.engine.state.seen import Seen
from streamclust.errors import InputError, SettingsError
from streamclust_connectors.brokers.schema_registry import decode_framed
from streamclust_connectors.message_decoder import MessageDecoder, Tombstone

NOW = 1_700_000_000


def decoder(latest="id", time=None, key=None, **flags):
    request = Request(latest=latest, time=time, key=key)
    selection = parse_feed_options(flags).selection("feed", request.id, request)
    return RunDecoder(request).for_source(None, selection)


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def read(own, data, route="file"):
    feed = own.feed("feed")
    if route == "file":
        return join_batches(list(feed.read_whole([data])))
    if route == "messages":
        return own.messages("feed").decode(data.splitlines(), is_last=True)
    pieces = [data[at : at + 1] for at in range(len(data))]
    return join_batches([*(batch for piece in pieces for batch in feed.push(piece)), *feed.end()])


def story(batch):
    """Return `+id` for each point, `-id` for each removal and `!` for each reject, in order."""
    ids = [] if batch.ids is None else batch.ids.to_pylist()
    told = {row: f"+{name}" for row, name in zip(batch.rows(), ids, strict=True)}
    told |= {one.row: f"-{one.id}" for one in notes_of(batch).removals}
    told |= {one.row: "!" for one in batch.rejects}
    assert {one.row for one in notes_of(batch).removals} <= set(notes_of(batch).skipped)
    return " ".join(told[row] for row in sorted(told))


@pytest.mark.parametrize("route", ["file", "messages", "bytes"])
@pytest.mark.parametrize("mark", ["1", "yes"])
@pytest.mark.parametrize("is_csv", [True, False])
def test_a_stream_may_begin_with_a_removal_and_its_column_is_no_coordinate(route, mark, is_csv):
    rows = [("z", "", "", mark), ("a", 1.5, 2.5, 0), ("b", 3.5, 7.5, 0), ("a", "", "", mark)]
    rows += [("", "", "", mark), ("c", 5.5, 1.5, 0)]
    names = ("id", "p", "q", "gone")
    data = "".join(",".join(map(str, row)) + "\n" for row in [names, *rows]).encode()
    if not is_csv:
        data = lines({k: v for k, v in zip(names, row, strict=True) if v != ""} for row in rows)
    batch = read(decoder(delete_where=f"gone={mark}"), data, route)
    assert story(batch) == "-z +a +b -a ! +c"
    assert batch.points.tolist() == [[1.5, 2.5], [3.5, 7.5], [5.5, 1.5]]
    assert "has no id" in batch.rejects[0].cause


def test_a_removal_is_tested_before_where_and_keeps_its_key_and_time():
    data = f"id,lat,lon,t,k,op\nz,,,{NOW}000,,del\na,1,2,{NOW}000,n,set\na,,,,n,del\n".encode()
    batch = read(decoder(time="t", key="k", delete_where="op=del", where="op=set"), data, "bytes")
    assert notes_of(batch).removals == (Removal(0, "z", None, NOW * 10**6), Removal(2, "a", "n"))


@pytest.mark.parametrize("form", ["csv", "dense", "sparse", "arrow"])
def test_other_records_keep_the_fast_path(form, monkeypatch):
    rows = [{"id": f"v{n}", "lat": 1.5, "lon": n / 100, "gone": n % 99 == 5} for n in range(2000)]
    slow, plain = [], assembly._SlowPath.read
    monkeypatch.setattr(
        assembly._SlowPath, "read", lambda self, some: (slow.extend(some), plain(self, some))
    )
    own = decoder(delete_where="gone=true")
    if form == "arrow":
        batch = own.objects([pa.Table.from_pylist(rows)])
    elif form == "csv":
        table = [rows[0].keys(), *(row.values() for row in rows)]
        batch = read(own, "".join(",".join(map(str, row)) + "\n" for row in table).encode())
    else:
        kept = ({k: v for k, v in r.items() if form == "dense" or v is not False} for r in rows)
        batch = read(own, lines(kept))
    assert story(batch) == " ".join("+-"[row["gone"]] + row["id"] for row in rows)
    assert len(slow) < 50


@pytest.mark.parametrize("condition", ["goon=1", "goon!=1"])
def test_a_mistyped_column_is_warned_of_and_removes_nothing(condition, caplog):
    assert (
        story(read(decoder(delete_where=condition), b"id,x,y,gone\na,1,2,1\nb,3,4,0\n")) == "+a +b"
    )
    assert "--delete-where: no record so far has a column 'goon'" in caplog.text


def test_parts_skips_and_time_order_keep_removals_in_place():
    data = b"id,x,y,t,op\na,1,1,30,\nb,,,20,d\nb,2,2,10,\na,,,,d\nc,3,3,40,\n"
    own = decoder(time="t", delete_where="op=d", poll=1, snapshots=True)
    batch = own.snapshot("feed", [data])
    assert (story(batch), notes_of(batch).is_whole_set) == ("+b -b +a -a +c", True)
    assert (story(batch.part(2, 5)), notes_of(batch.part(0, 5)).is_whole_set) == ("+a -a +c", False)
    assert story(join_batches([batch.part(0, 1), batch.part(1, 5)])) == story(batch)
    assert story(skip_records(batch, np.arange(5) == 1)) == "+b +a -a +c"
    assert len(set(hashes_of(batch)) - {0}) == 5


def test_a_record_that_changes_back_counts_again_after_a_restart():
    own, seen, repeats = decoder(poll=1), Seen(), []
    for x in (1, 2, 1, 1):
        geometry = {"type": "Point", "coordinates": [x, 5]}
        feature = {"type": "Feature", "id": "q", "geometry": geometry}
        batch = own.snapshot(
            "feed", [lines([{"type": "FeatureCollection", "features": [feature]}])]
        )
        repeats += seen.mark("feed", hashes_of(batch), True).tolist()
        seen.keep_snapshot("feed", "feed", notes_of(batch).snapshot, hashes_of(batch))
        seen = Seen(seen.dump())
    assert repeats == [False, False, False, True]


@pytest.mark.parametrize(("array", "name"), [("bikes", "bike_id"), ("vehicles", "vehicle_id")])
@pytest.mark.parametrize("docked", [1, 20])
def test_gbfs_is_a_whole_set_even_when_empty(array, name, docked):
    def body(vehicles):
        return [json.dumps({"last_updated": NOW, "ttl": 60, "data": {array: vehicles}}).encode()]

    own = decoder(name, poll=1, snapshots=True, where="is_disabled=false")
    vehicles = [{name: f"s{n}", "station_id": "x", "is_disabled": False} for n in range(docked)]
    vehicles += [{name: n, "lat": 40.5, "lon": -74.5, "is_disabled": False} for n in "ab"]
    assert story(own.snapshot("feed", body(vehicles))) == "! " * docked + "+a +b"
    for empty in (body([]), [b"[]"]):
        batch = own.snapshot("feed", empty)
        assert (len(batch), notes_of(batch).is_whole_set) == (0, True)
    assert not notes_of(own.snapshot("feed", body(vehicles), lacks_pages=True)).is_whole_set
    assert not notes_of(own.snapshot("feed", body(None))).is_whole_set
    for broken in (body(vehicles)[0][:-9], b'{"message": "back soon"}\n', b"{}\n"):
        with pytest.raises(InputError):
            own.snapshot("feed", [broken])


def change_events(has_envelope):
    def row(name):
        return {"id": name, "lat": 40.5, "lon": -74.5}

    steps = [("d", row(9), None), ("r", None, row(1)), ("u", row(1), row(1)), ("m", None, None)]
    steps += [("d", {"id": 1}, None), ("t", None, None), ("c", None, row(2))]
    events = [
        {"before": before, "after": after, "source": {"lsn": 5}, "op": op, "ts_ms": NOW * 1000 + n}
        for n, (op, before, after) in enumerate(steps)
    ]
    events.insert(2, {"ts_ms": NOW * 1000})
    schema = {"type": "struct", "fields": [{"field": "before", "fields": [], "version": 1}]}
    return [{"schema": schema, "payload": one} for one in events] if has_envelope else events


@pytest.mark.parametrize("route", ["file", "messages", "bytes", "objects", "array", "indented"])
@pytest.mark.parametrize("has_envelope", [True, False])
def test_debezium_events_are_applied(route, has_envelope):
    own, events = decoder(time="ts_ms"), change_events(has_envelope)
    if route == "objects":
        batch = own.objects(events)
    elif route == "array":
        batch = read(own, json.dumps(events).encode())
    elif route == "indented":
        batch = read(own, "\n".join(json.dumps(one, indent=1) for one in events).encode())
    else:
        batch = read(own, lines(events), route)
    assert story(batch) == "-9 +1 +1 -1 -None +2"
    assert batch.points.tolist() == [[40.5, -74.5]] * 3
    assert [one.moment - NOW * 10**6 for one in notes_of(batch).removals] == [0, 4000, 5000]


@pytest.mark.parametrize("route", ["file", "messages"])
@pytest.mark.parametrize("has_envelope", [True, False])
def test_change_events_without_latest_name_the_flag(route, has_envelope, caplog):
    try:
        read(decoder(None), lines(change_events(has_envelope)), route)
    except (InputError, SettingsError) as error:
        caplog.handler.stream.write(str(error))
    assert "--latest" in caplog.text


def test_a_tombstone_removes_the_id_in_its_key():
    keys = [b"a", b'"b"', b"7", b'{"id": 8, "x": 1}', b'{"pk": "c"}', b'\0\0\0\0\1{"id": "d"}']
    keys += [b'{"schema": {}, "payload": {"id": 9}}', b'{"schema": {}, "payload": "e"}']
    keys += [b'{"p": 1, "q": 2}', b"\0\0\0\7"]
    messages = [*map(Tombstone.of, keys), b'{"id": "a", "x": 1, "y": 2}', Tombstone.of(b"a")]
    batch = decode_framed(MessageDecoder(decoder(), "topic"), messages)
    assert story(batch) == "-a -b -7 -8 -c -d -9 -e ! ! +a -a"
    assert len(decode_framed(MessageDecoder(decoder(None), "topic"), messages)) == 1


def vehicle_feed(is_differential=False):
    feed = FeedMessage()
    feed.header.gtfs_realtime_version, feed.header.timestamp = "2.0", NOW
    feed.header.incrementality = int(is_differential)
    feed.entity.add(id="gone", is_deleted=True)
    feed.entity.add(id="lost").vehicle.vehicle.id = "lost"
    for entity, name in (("e1", "bus"), ("e2", "")):
        vehicle = feed.entity.add(id=entity).vehicle
        vehicle.vehicle.id, vehicle.position.latitude, vehicle.position.longitude = name, 40.5, -74
    return feed.SerializeToString()


@pytest.mark.parametrize("route", ["file", "bytes"])
def test_gtfs_realtime_is_known_by_its_content(route):
    batch = read(decoder(time="time"), vehicle_feed(), route)
    assert (story(batch), batch.points.tolist()) == ("-gone +bus +e2", [[40.5, -74]] * 2)
    plain = read(decoder(None), vehicle_feed(), route)
    assert (len(plain), len(plain.points), notes_of(plain).removals) == (4, 2, ())


def test_only_a_full_and_uncut_gtfs_feed_is_a_whole_set():
    own = decoder(poll=1, snapshots=True)
    assert notes_of(own.snapshot("feed", [vehicle_feed()], whole=False)).is_whole_set
    assert not notes_of(own.snapshot("feed", [vehicle_feed(True)])).is_whole_set
    with pytest.raises(InputError, match="cut off"):
        own.snapshot("feed", [vehicle_feed()[:-3]])


def test_gtfs_without_the_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "google.transit.gtfs_realtime_pb2", None)
    with pytest.raises(SettingsError, match=r"pip install '\.\[gtfs\]'"):
        read(decoder(), vehicle_feed())
