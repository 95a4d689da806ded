"""The base of the public models, and the way to the object behind one."""

from typing import Any, Generic, TypeVar

from streamclust.online.operations import Clusterer

C = TypeVar("C", bound=Clusterer, covariant=True)
S = TypeVar("S", bound="Shell[Clusterer]")


class Shell(Generic[C]):
    """The base of `Model` and `Keyed`."""

    _internal: C

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        built = self._internal.settings["built"]
        return self._internal.settings | {"built": built and list(map(list, built))}

    @property
    def points(self) -> int:
        """How many points the model has taken."""
        return self._internal.points


def internal(model: Shell[C]) -> C:
    """Return the object behind a public model."""
    return model._internal  # noqa: SLF001


def wrap(kind: type[S], clusterer: Clusterer) -> S:
    """Return a public model of the class `kind` that wraps `clusterer`."""
    model = object.__new__(kind)
    model._internal = clusterer
    return model
