"""Finds a source's file: in a clone on disk, in the cache, or on GitHub."""

import http.client
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

GITHUB = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 60  # For each read, not for the whole file.
LFS_POINTER = b"version https://git-lfs"


@dataclass(frozen=True)
class Repository:
    """A GitHub repository, named `owner/name`, at one commit."""

    name: str
    commit: str


Fetch = Callable[[Repository, str], Path]
"""Gives a local file for a path within a repository."""


class DownloadError(Exception):
    """A file could not be had. The message says which, why, and what to do."""


class Downloader:
    """Each file is downloaded once. `latest` is the last one handed out, for error messages."""

    def __init__(self, cache: Path, clones: Path | None = None, server: str = GITHUB) -> None:
        self._cache, self._clones, self._server = cache, clones, server.rstrip("/")
        self.latest: Path | None = None

    def fetch(self, repository: Repository, path: str) -> Path:
        local = self._cache / repository.name / repository.commit / path
        if self._clones and (self._clones / repository.name / path).is_file():
            local = self._clones / repository.name / path
        elif not local.is_file():
            self._download(repository, path, local)
        with local.open("rb") as file:
            if file.read(len(LFS_POINTER)) == LFS_POINTER:
                raise DownloadError(
                    f"{local} is a Git LFS pointer, not the data. Clone {repository.name} "
                    f"with Git LFS as CLONES/{repository.name}, and pass --clones CLONES."
                )
        self.latest = local
        return local

    def _download(self, repository: Repository, path: str, local: Path) -> None:
        url = f"{self._server}/{repository.name}/{repository.commit}/{quote(path)}"
        try:
            with urlopen(url, timeout=TIMEOUT_SECONDS) as response:
                content = response.read()  # Unlike a read in blocks, it fails on a short body.
        except (OSError, http.client.HTTPException) as error:
            raise DownloadError(
                f"could not download {url} ({error}). Run the command again to resume, "
                f"or save the file yourself as {local}."
            ) from error
        local.parent.mkdir(parents=True, exist_ok=True)
        partial = local.with_name(f"{local.name}.partial")
        partial.write_bytes(content)
        partial.replace(local)
