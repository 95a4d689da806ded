"""Guesses from its name that a column of a cost matrix is something other than a site."""

import re

from streamclust.core.column_names import is_bookkeeping

_CUSTOMER = {
    *("customer", "customers", "cust", "client", "cliente", "kunde", "klant", "origin", "from"),
    *("source", "src", "tract", "geoid", "fips", "zip", "zipcode", "postcode", "postal", "plz"),
    *("zone", "block", "town", "node", "point", "input", "inputid", "i"),
}
_SITE = {
    *("site", "facility", "destination", "dest", "dst", "to", "depot", "warehouse", "store"),
    *("candidate", "standort", "target", "targetid", "j"),
}
_IDENTIFIER = {"id", "no", "nr", "num", "number", "nummer", "code", "name", "row", "index"}
_WEIGHT = {"demand", "weight", "weights", "population", "pop", "orders", "bedarf", "demande"}
_COST = {
    *("cost", "costs", "distance", "dist", "duration", "time", "minutes", "seconds", "km", "miles"),
    *("meters", "metres", "kosten", "entfernung", "distanz", "distancia", "costo", "coste"),
}
_FILLERS = {"travel", "drive", "driving", "road", "total", "net", "in", "min", "m", "s"}
_OTHERS = {"lat", "latitude", "lon", "lng", "longitude", "total", "sum"}


def names_customers(name: str) -> bool:
    return _is_made_of(name, _CUSTOMER, _IDENTIFIER | {"demand", "census"})


def names_sites(name: str) -> bool:
    return _is_made_of(name, _SITE, _IDENTIFIER)


def names_ids(name: str) -> bool:
    """Return whether the name is one for row numbers or ids. `i` and `j` may well be sites."""
    is_plain = name == "#" or _is_made_of(name, _IDENTIFIER, {"demand"})
    return is_plain or is_bookkeeping(name) or (len(name) > 1 and names_customers(name))


def names_weights(name: str) -> bool:
    return _is_made_of(name, _WEIGHT, _CUSTOMER | {"total"})


def names_costs(name: str) -> bool:
    return _is_made_of(name, _COST, _FILLERS)


def names_other_numbers(name: str) -> bool:
    return name.lower() in _OTHERS


def _is_made_of(name: str, nouns: set[str], others: set[str]) -> bool:
    """`customer_no` is made of a noun and another word. `customer 7` is not."""
    words = set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    return bool(words & nouns) and words <= nouns | others
