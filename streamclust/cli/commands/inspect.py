"""`streamclust inspect`: says how a source would be read."""

import asyncio
import json
from typing import Any

from streamclust.cli.jobs import request_of
from streamclust.cli.options import InspectFlags
from streamclust.cli.output.console import command_output
from streamclust.cli.output.logging import printable, without_secrets
from streamclust.decoding.detect.doubts import INSPECT
from streamclust.decoding.values.scalars import shown
from streamclust.engine.job import Job
from streamclust.engine.registry import sources_from
from streamclust.engine.sources.feed_options import parse_feed_options
from streamclust.engine.sources.inspection import inspect_source
from streamclust.errors import InputError
from streamclust.online.dynamic import DynamicKMedian
from streamclust.online.keyed import Keyed
from streamclust.online.kmedian import IncrementalKMedian

SHOWN_COLUMNS, SHOWN_COORDINATES = 60, 8


def main(flags: InspectFlags) -> None:
    request, feed = request_of(flags), parse_feed_options(vars(flags))
    model = DynamicKMedian(1) if request.latest else IncrementalKMedian(1)
    sources = sources_from(flags.source, poll=bool(feed.poll))[:1]
    job = Job(
        sources, Keyed(model) if request.key else model, request, feed=feed
    )  # which checks them
    with command_output():
        facts = asyncio.run(inspect_source(sources[0], request, job.options_of(sources[0])))
        facts["warnings"] = list(map(without_secrets, facts["warnings"]))
        facts["error"] = facts["error"] and without_secrets(
            facts["error"].removesuffix(f" {INSPECT}")
        )
        print(json.dumps(facts) if flags.as_json else "\n".join(map(printable, _describe(facts))))
    if facts["error"]:
        raise InputError(facts["error"])


def _describe(facts: dict[str, Any]) -> list[str]:
    metric = f", with the {facts['metric']} metric" if facts["metric"] else ""
    lines = [f"{facts['source']}: {facts['format'] or 'no format found'}{metric}", ""]
    rows = [(str(one["name"]), one["role"], shown(one["value"])) for one in facts["columns"]]
    widths = [max(len(row[at]) for row in [("column", "role"), *rows]) for at in (0, 1)]
    for name, role, value in [("column", "role", "value"), *rows[:SHOWN_COLUMNS]] if rows else ():
        lines.append(f"{name:<{widths[0]}}  {role:<{widths[1]}}  {value}")
    lines += [f"and {len(rows) - SHOWN_COLUMNS:,} more"] * (len(rows) > SHOWN_COLUMNS)
    kinds = "accepted", "rejected", "skipped", "removals"
    counts = ", ".join(f"{facts[name]:,} {name}" for name in kinds if name in facts)
    lines += ["", f"Of the first records: {counts}."]
    for point in facts["points"]:
        numbers = ", ".join(f"{number:.10g}" for number in point[:SHOWN_COORDINATES])
        lines.append(f"  {numbers}{', ...' * (len(point) > SHOWN_COORDINATES)}")
    lines += [f"  record {one['row']}: {one['cause']}" for one in facts["rejects"]]
    return lines + [f"Warning: {warning}" for warning in facts["warnings"]]
