"""The name under which a key is held, whatever its Unicode form."""

import numpy as np

from streamclust.core.text import composed
from streamclust.online.operations import Keys


class Spelling:
    """Composes keys. Release 0.1.0 kept them in any form, and its keys keep their spelling for
    good, so that their events do. Two of those that differ only in form stay apart.
    """

    def __init__(self, old: dict[str, str] | None = None) -> None:
        self.old = old or {}

    def __call__(self, key: str) -> str:
        return self.old[key] if key in self.old else self.old.get(name := composed(key), name)

    def of_all(self, keys: Keys) -> Keys:
        """Return keys as `apply` takes them: the same object, if none has another spelling."""
        if not self.old and "".join(keys.names).isascii():
            return keys
        if (names := list(map(self, keys.names))) == keys.names:
            return keys
        places = {name: place for place, name in enumerate(dict.fromkeys(names))}
        return Keys(np.array([places[name] for name in names])[keys.codes], list(places))


def find_old_spellings(keys: list[str]) -> dict[str, str]:
    """Map each key that is not composed to itself, and its composed form to it if that is free."""
    spellings: dict[str, str] = {}
    held = set(keys)
    for key in keys:
        if (name := composed(key)) != key:
            spellings[key] = key
            if name not in held:
                spellings.setdefault(name, key)
    return spellings
