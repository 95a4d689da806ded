"""Surges are told once each, on streams whose truth is known."""

from datetime import timedelta

import numpy as np
import pytest

import streamclust as sc

START, HOUR, DAY = 1_736_121_600, 3600, 86_400  # a Monday
PLACES = np.array([[0, 0], [2, 0], [4, 0], [40, 0], [0, 40], [40, 40], [80, 0], [80, 40]], float)
WEEK = timedelta(days=7)


def steady(days, seed=0, shift_from=np.inf):
    """Each place has a rush hour of its own. From `shift_from` on, all come an hour earlier."""
    random, minutes = np.random.default_rng(seed), np.arange(days * 1440)[:, None]
    hours = (minutes / 60 + (minutes * 60 >= shift_from)) % 24
    rates = 0.7 + 3 * np.exp(-((hours - 7 - 1.5 * np.arange(8)) ** 2) / 2)
    minute, place = np.divmod(np.repeat(np.arange(rates.size), random.poisson(rates).ravel()), 8)
    return mixed((random.normal(PLACES[place], 0.6), 60 * (minute + random.random(len(place)))))


def burst(place, start, hours, count):
    random = np.random.default_rng(int(start))
    return random.normal(place, 0.4, (count, len(place))), start + random.random(
        count
    ) * hours * HOUR


def mixed(*parts):
    points, times = map(np.concatenate, zip(*parts, strict=True))
    return points[order := np.argsort(times)], times[order]


def alarms(stream, model=None, weight=None):
    model = model or sc.IncrementalKMedian(4, surges=WEEK)
    weights = weight and np.full(len(stream[0]), weight)
    events = model.update(stream[0], weights, START + stream[1]).events
    return [event for event in events if event.type in ("surge", "calm")]


def seconds(text):
    return (np.datetime64(text[:-1]) - np.datetime64(START, "s")) / np.timedelta64(1, "s")


def after(events, start, stop=np.inf):
    return [event for event in events if start <= seconds(event.time) < stop]


def test_a_steady_stream_raises_about_what_was_asked():
    found = [
        alarms(steady(40, seed), sc.IncrementalKMedian(4, surges=timedelta(days=2)))
        for seed in (1, 2)
    ]
    assert 8 <= sum(event.type == "surge" for one in found for event in one) <= 1.5 * 40


OPERATORS = {
    "k-median": lambda **s: sc.IncrementalKMedian(4, **s),
    "fading": lambda **s: sc.TrackingKMedian(8, half_life=timedelta(hours=6), **s),
    "window": lambda **s: sc.DynamicKMedian(8, 3000, **s),
}


@pytest.mark.parametrize("make", OPERATORS.values(), ids=OPERATORS)
def test_a_surge_that_spreads_is_one_alarm_in_any_batches_and_changes_no_label(make):
    start = 4 * DAY + 2 * HOUR
    points, times = mixed(
        steady(5), *(burst(PLACES[at], start + 1200 * at, 2, 400) for at in range(3))
    )
    whole, parts, events = make(surges=WEEK), make(surges=WEEK), []
    step = whole.update(points, times=START + times)
    surge, calm = after(
        [e for e in step.events if e.type in ("surge", "calm")], start, start + 8 * HOUR
    )
    assert (surge.type, calm.type, surge.since) == ("surge", "calm", calm.since)
    assert seconds(surge.time) < start + HOUR / 2
    assert surge.center == pytest.approx([0, 0], abs=1)
    assert calm.observed - calm.expected == pytest.approx(1200, rel=0.25)
    assert (step.labels == make().update(points, times=START + times).labels).all()
    for rows in np.array_split(np.arange(len(points)), 71):
        events += parts.update(points[rows], times=START + times[rows]).events
        parts = sc.from_bytes(parts.to_bytes())
        assert (surge in parts.surges()) == (surge in events and calm not in events)
    assert events == step.events


def test_two_far_surges_are_two_and_the_same_again_is_told_again():
    starts = [(3 + day) * DAY + HOUR for day in range(4)]
    bursts = [burst(PLACES[at], start + at, 1, 150) for start in starts for at in (3, 4)]
    found = alarms(mixed(steady(7), *bursts))
    for start in starts:
        assert [event.type for event in after(found, start, start + HOUR)] == ["surge"] * 2


def test_rain_is_one_surge_without_a_cluster():
    (points, times), start = steady(6, seed=5), 5 * DAY + 10 * HOUR
    rain = (times > start) & (times < start + 3 * HOUR)
    found = after(alarms(mixed(steady(6), (points[rain], times[rain]))), start, start + 9 * HOUR)
    assert [(event.type, event.cluster) for event in found] == [("surge", None), ("calm", None)]


@pytest.mark.parametrize("weight", [None, 1e-9, 1e9])
def test_a_small_burst_where_there_was_nothing_is_caught_on_the_second_day(weight):
    found = alarms(mixed(steady(2), burst([10, 60], DAY + HOUR, 0.5, 15)), weight=weight)
    assert not after(found, 0, 16 * HOUR)
    surge = after(found, DAY + HOUR, DAY + 2 * HOUR)[0]
    assert surge.center == pytest.approx([10, 60], abs=1)
    assert 3 <= surge.observed / (weight or 1) <= 16


@pytest.mark.parametrize("place", [PLACES[3], [10, 60]])
def test_a_lasting_change_becomes_the_norm(place):
    found = after(alarms(mixed(steady(12), burst(place, 4 * DAY, 8 * 24, 8 * 24 * 150))), 4 * DAY)
    own = [event for event in found if event.center and np.allclose(event.center, place, atol=3)]
    assert len(own) == 1
    assert next(event for event in found if event.type == "calm").since == own[0].since


@pytest.mark.parametrize("fate", ["lost", "late", "stamped on arrival"])
def test_an_outage_and_its_backlog_raise_nothing(fate):
    (points, times), start, stop = steady(8), 4 * DAY + 5 * HOUR, 4 * DAY + 14 * HOUR
    is_held = (times > start) & (times < stop)
    arrivals = np.where(is_held, stop + (times - start) / 60, times)
    rows = np.flatnonzero(~is_held) if fate == "lost" else np.argsort(arrivals)
    stream = points[rows], (arrivals if fate == "stamped on arrival" else times)[rows]
    assert not after(alarms(stream, sc.IncrementalKMedian(4, surges=4 * WEEK)), start)


def test_a_change_of_the_clocks_raises_no_more_than_was_asked():
    found = after(alarms(steady(20, shift_from=13 * DAY)), 13 * DAY)
    assert sum(event.type == "surge" for event in found) <= 2


def test_a_topic_that_flares_up_is_a_surge():
    random = np.random.default_rng(0)
    topics = random.normal(size=(11, 96))
    usual = (
        random.normal(topics[random.integers(10, size=12_000)], 0.4),
        random.random(12_000) * 4 * DAY,
    )
    stream = mixed(usual, burst(topics[2], 2 * DAY, 1, 60), burst(topics[10], 3 * DAY, 1, 40))
    found = alarms(stream, sc.IncrementalKMedian(10, metric="cosine", surges=WEEK))
    for day, topic in ((2, 2), (3, 10)):
        [surge] = after(found, day * DAY, day * DAY + HOUR)
        assert np.argmax(topics @ surge.center) == topic


def test_ticks_raise_and_end_a_keys_surge():
    points, times = mixed(steady(3), burst(PLACES[5], 3 * DAY - 200, 0.05, 80))
    keyed = sc.Keyed(sc.IncrementalKMedian(2, surges=WEEK))
    keyed.update(points, np.where(points[:, 0] > 20, "east", "west"), times=START + times)
    [surge] = keyed.advance(START + 3 * DAY).events
    assert keyed["east"].surges() == sc.from_bytes(keyed.to_bytes()).surges() == [surge]
    assert [(e.type, e.key) for e in keyed.advance(START + 3 * DAY + 6 * HOUR).events] == [
        ("calm", "east")
    ]
    assert not keyed.surges()
