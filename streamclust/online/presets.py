"""The choice between the tuned rule and the proven one."""

from streamclust.core.arguments import one_of
from streamclust.errors import SettingsError
from streamclust.summary.sites import SummarySize


def summary_size_for(preset: str, size: SummarySize, max_points: int | None = None) -> SummarySize:
    """Check that the preset, the summary's size and `max_points` go together."""
    if one_of("preset", preset, "tuned", "paper") == "tuned":
        if max_points is not None:
            raise SettingsError("max_points belongs to preset='paper'. The default needs no n.")
        return size
    if max_points is not None:
        if size is None:
            raise SettingsError(
                "max_points turns gathering on, and summary_size=None turns it off."
            )
        return size
    if size not in ("auto", None):
        raise SettingsError(
            "preset='paper' keeps every distinct point, so a summary_size cannot bound it. "
            "Leave summary_size out, or give IncrementalKMedian max_points."
        )
    return None
