"""Build the benchmark sets from their public sources. docs/datasets.md describes them."""

import argparse
import os
import pickle
import sys
from pathlib import Path

from benchmarks.datasets.checksums import MEASURED_ON, checksum, compare
from benchmarks.datasets.download import GITHUB, Downloader, DownloadError
from benchmarks.datasets.sources import SETS
from benchmarks.datasets.write import write_set

# What reading a file raises if it is damaged, or is not in the layout that a conversion expects.
UNREADABLE = (ValueError, LookupError, TypeError, EOFError, OSError, pickle.UnpicklingError)


def _parser() -> argparse.ArgumentParser:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    parser = argparse.ArgumentParser(prog="python -m benchmarks.datasets", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="gets a folder per set; the tests look in data")
    add("--only", nargs="+", choices=SETS, default=list(SETS), metavar="SET", help="%(choices)s")
    add(
        "--cache",
        type=Path,
        default=cache / "bytewax-mousse" / "datasets",
        help="keeps the downloads (default: %(default)s)",
    )
    add("--clones", type=Path, help="holds sources that you already have, as OWNER/REPOSITORY")
    add("--server", default=GITHUB, help="a mirror of GitHub's raw files (default: %(default)s)")
    return parser


def _build(name: str, folder: Path, downloader: Downloader) -> str | None:
    """Build one set and print how it compares. Returns the reason if it could not be built."""
    try:
        entities = SETS[name](downloader.fetch)
    except DownloadError as error:
        return str(error)
    except UNREADABLE as error:
        return (
            f"could not convert it ({type(error).__name__}: {error}). The last file read was "
            f"{downloader.latest}. If that is damaged, delete it and run the command again."
        )
    write_set(folder, entities)
    built = checksum(folder)
    comparison = compare(built, MEASURED_ON[name])
    print(f"{name}: {built.size}. {comparison}", flush=True)
    return None


def main(arguments: list[str] | None = None) -> int:
    """A set that fails does not stop the others, but makes the exit status 1."""
    parser = _parser()
    given = parser.parse_args(arguments)
    if given.clones and not given.clones.is_dir():
        parser.error(f"--clones names {given.clones}, which is not a folder")
    if not given.server.startswith(("http://", "https://")):
        parser.error("--server must start with https:// or http://")
    try:
        for folder in (given.folder, given.cache):
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {error.filename}: {error.strerror}")
    failed = []
    for name in given.only:
        print(f"Building {name}.", file=sys.stderr)
        downloader = Downloader(given.cache, given.clones, given.server)
        if reason := _build(name, given.folder / name, downloader):
            print(f"{name}: {reason}", file=sys.stderr)
            failed.append(name)
    if failed:
        print(f"Not built. To try again, add: --only {' '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
