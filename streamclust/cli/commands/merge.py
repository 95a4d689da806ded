"""`streamclust merge`: combines several states into a new one."""

import asyncio
import logging
from dataclasses import replace
from pathlib import Path

from streamclust.cli.options import MergeFlags
from streamclust.cli.output.console import command_output, counted, size_of
from streamclust.engine.state.checkpoints import read_state
from streamclust.engine.state.run_state import State
from streamclust.engine.state.store import Store
from streamclust.errors import InputError, SettingsError
from streamclust.online.combine import merge

log = logging.getLogger("streamclust")


def main(flags: MergeFlags) -> None:
    with command_output():
        states = list(map(read_state, flags.states))
        if len({state.id for state in states}) < len(states):
            raise SettingsError("A state is given twice, or beside a copy of itself.")
        layouts = [state.layout for state in states if state.layout]
        if not layouts:
            raise InputError("None of the states holds any demand.")
        columns = {one.columns for one in layouts if one.columns and one.metric != "haversine"}
        if len(columns) > 1:
            raise SettingsError(f"The states differ in their columns: {sorted(columns)}.")
        used = [state for state in states if state.layout]
        merged = State(
            replace(used[0].request, shards=None), merge(one.model for one in used), layouts[0]
        )
        merged.rejected = sum(state.rejected for state in states)
        merged.skipped = sum(state.skipped for state in states)
        asyncio.run(_save(merged, target := flags.state))
        log.info(f"{target} holds {counted(merged.points, 'point')}, in {size_of(merged.model)}.")


async def _save(state: State, path: Path) -> None:
    store = Store(path, every_seconds=0)
    try:
        if await store.load():
            raise SettingsError(f"{path} holds a state already. Merge into a new folder.")
        await store.open_journal()
        await store.save(state, twice=True)
    finally:
        store.close()
