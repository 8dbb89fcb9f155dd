"""`mousse state`: what the last snapshot holds, and starting afresh."""

import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer
from rich.filesize import decimal
from rich.table import Column, Table

from bytewax_mousse.cli import options
from bytewax_mousse.display.terminal import note, out
from bytewax_mousse.errors import UsageError
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.partition.summaries import EntitySummary
from bytewax_mousse.settings import load_settings
from bytewax_mousse.storage import legacy
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.store import Snapshot, SnapshotStore
from mousse_connectors.formats.record import natural_order
from mousse_connectors.printable import safe

Match = Annotated[
    str, typer.Option("--entity", metavar="GLOB", help="Show only entities with such names.")
]
Limit = Annotated[
    int, typer.Option("--limit", metavar="N", min=0, help="Entities in the table; 0 shows all.")
]
Json = Annotated[bool, typer.Option("--json", help="Print every entity as a line of JSON.")]

command = typer.Typer()


@command.callback(invoke_without_command=True)
def _state(
    context: typer.Context,
    config: options.ConfigOption = None,
    state_dir: options.StateDir = None,
    match: Match = "*",
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """Inspect or reset the saved state. With no subcommand, list it."""
    context.obj = config, state_dir
    if context.invoked_subcommand is None:
        _list(context, config, state_dir, match, limit, as_json)


@command.command("list")
def _list(
    context: typer.Context,
    config: options.ConfigOption = None,
    state_dir: options.StateDir = None,
    match: Match = "*",
    limit: Limit = 50,
    as_json: Json = False,
) -> None:
    """List the entities of the last snapshot, with warm-up progress and sizes.

    The service may be running. In a cluster, a folder has the partitions of its own processes.
    """
    folder = _folder(context, config, state_dir)
    partitions = _table(["Partition"], ["Next offset", "Live", "Warming", "Size"])
    entities = []
    with folder.explaining_damage():
        for snapshot, processor, size in _saved(folder):
            stats, (topic, number) = processor.stats(), snapshot.partition
            counts = (f"{count:,}" for count in (snapshot.offset, stats.live, stats.warming))
            partitions.add_row(str(snapshot.partition), *counts, decimal(size))
            entities += [
                {"topic": topic, "partition": number, **_fields(entity)}
                for entity in processor.entities()
                if fnmatchcase(entity.name, match)
            ]
    entities.sort(key=lambda entity: (entity["topic"], natural_order(entity["entity"])))
    if as_json:
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(entities))
    elif not partitions.rows:
        note(f"{folder.path} holds no models yet.")
    else:
        shown = entities[: limit or None]
        out.print(partitions, "", _entity_table(shown))
        if len(shown) < len(entities):
            note(f"{len(entities) - len(shown):,} more: see --entity, --limit and --json.")


@command.command("reset")
def _reset(
    context: typer.Context,
    config: options.ConfigOption = None,
    state_dir: options.StateDir = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask at a terminal.")] = False,
) -> None:
    """Delete the saved models. The service must be stopped.

    The next start discards their copies in Kafka too. It rebuilds them from the log, as far back
    as that reaches, and repeats no output. In a cluster, reset every process's folder.
    To have all output again, run under a new `--name`.
    """
    folder = _folder(context, config, state_dir)
    with folder.locked():
        if not yes and sys.stdin.isatty():
            typer.confirm(f"Delete the saved models in {folder.path}?", abort=True, err=True)
        folder.reset()
    note(f"{folder.path} is reset. The next start rebuilds the models from the log.")


def _folder(context: typer.Context, config: Path | None, state_dir: Path | None) -> StateFolder:
    """The options may stand before the subcommand or after it."""
    outer_config, outer_dir = context.obj
    settings = load_settings(config or outer_config, {"state_dir": state_dir or outer_dir})
    if not (folder := StateFolder(settings)).path.is_dir():
        raise UsageError(f"there is no folder {folder.path}")
    return folder


def _saved(folder: StateFolder) -> Iterator[tuple[Snapshot, Processor, int]]:
    """Each partition's last snapshot, its processor and its size.

    A processor can be used only until the next one is taken from the iterator.
    """
    seen = set()
    for path in sorted(folder.store_paths(), key=lambda path: natural_order(path.name)):
        with SnapshotStore(path) as store, store.transaction():
            if snapshot := store.snapshot():
                processor = Processor.from_bytes(store.head())
                for name, part in processor.spillable_parts().items():
                    part.use_spill_reader(partial(store.fetch, name))
                seen.add(snapshot.partition)
                yield snapshot, processor, store.nbytes
    for snapshot, whole in legacy.snapshots(folder.path):
        if snapshot.partition not in seen:
            yield snapshot, Processor.from_bytes(whole), len(whole)


def _fields(entity: EntitySummary) -> dict[str, Any]:
    last = entity.last_time
    return {
        "entity": entity.name,
        "status": "warming" if entity.warming else "live",
        "seen": entity.seen,
        "warmup_rows": entity.warmup_rows,
        "features": entity.features,
        "leaves": entity.leaves,
        "bytes": entity.nbytes,
        "last_time": None if last is None else datetime.fromtimestamp(last / 1e9, UTC),
    }


def _table(texts: list[str], numbers: list[str]) -> Table:
    left = (Column(header, overflow="fold") for header in texts)
    right = (Column(header, justify="right", no_wrap=True) for header in numbers)
    return Table(*left, *right, box=None, pad_edge=False)


def _entity_table(entities: list[dict[str, Any]]) -> Table:
    table = _table(["Entity", "Partition"], ["Status", "Rows", "Features", "Size"])
    for entity in entities:
        warming = entity["status"] == "warming"
        table.add_row(
            safe(entity["entity"], 80),
            f"{entity['topic']}:{entity['partition']}",
            f"warming {entity['seen']}/{entity['warmup_rows']}" if warming else "live",
            f"{entity['seen']:,}",
            f"{entity['features']:,}",
            decimal(entity["bytes"]),
        )
    return table
