"""Where a store is built, so that an unfinished one never passes for a whole one.

A store is built beside its final name and moved there at the end. Object stores cannot rename,
so a new one is built in place. Either way it has no group metadata until every chunk is written.
"""

import contextlib
import json
import os
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import zarr

from ...storage.location import Location
from .folders import (
    FINGERPRINT_ATTRIBUTE,
    GROUP_FILES,
    JSON,
    PROGRESS_FOLDER,
    UNFINISHED_ENDING,
    inside,
    zarr_arguments,
    zarr_format_of,
)

_PLAN = "plan.json"
_ROOT_FILES = (*GROUP_FILES.values(), ".zattrs", ".zmetadata")


def _entries(folder: Location) -> list[str]:
    filesystem, path = folder.filesystem()
    if not folder.exists():
        return []
    with folder.scrubbed("list"):
        return [name.rstrip("/").rsplit("/", 1)[-1] for name in filesystem.ls(path, detail=False)]


def _remove(location: Location) -> None:
    filesystem, path = location.filesystem()
    if location.exists():
        with location.scrubbed("remove"):
            filesystem.rm(path, recursive=True)


def _fingerprint_of(store: Location) -> object:
    with store.scrubbed("read"):
        return zarr.open_group(**zarr_arguments(store), mode="r").attrs.get(FINGERPRINT_ATTRIBUTE)


@dataclass(frozen=True)
class Workspace:
    target: Location
    folder: Location

    @property
    def _progress(self) -> Location:
        return inside(self.folder, PROGRESS_FOLDER)

    def note(self, name: str, value: object) -> None:
        """Record, in one step, that something is done."""
        filesystem, path = inside(self._progress, name).filesystem()
        with self.folder.scrubbed("write"):
            filesystem.makedirs(path.rsplit("/", 1)[0], exist_ok=True)
            filesystem.pipe_file(
                path + ".tmp" if self.folder.is_local else path, json.dumps(value).encode()
            )
            if self.folder.is_local:
                os.replace(path + ".tmp", path)

    def notes(self) -> dict[str, Any]:
        filesystem, path = self._progress.filesystem()
        paths = [f"{path}/{name}" for name in _entries(self._progress) if not name.endswith(".tmp")]
        with self.folder.scrubbed("read"):
            contents = filesystem.cat(paths) if paths else {}
        found = {}
        for name, content in contents.items():
            with contextlib.suppress(ValueError):  # cut short by a full disk or a power failure
                found[name.rsplit("/", 1)[-1]] = json.loads(content)
        return found

    def finish(self, attributes: dict[str, JSON], zarr_format: Literal[2, 3]) -> None:
        with self.folder.scrubbed("write"), warnings.catch_warnings():
            # The warnings are about the progress folder, and consolidation not being in the spec.
            warnings.simplefilter("ignore", UserWarning)
            for name in _ROOT_FILES:  # left by a run that was stopped while finishing
                _remove(inside(self.folder, name))
            group = zarr.create_group(
                **zarr_arguments(self.folder), zarr_format=zarr_format, attributes=attributes
            )
            zarr.consolidate_metadata(group.store, zarr_format=zarr_format)
        self._publish()

    def _publish(self) -> None:
        if self.folder == self.target:
            _remove(self._progress)
        elif self.target.is_local:
            old = self.target.renamed(self.target.name + ".replaced" + UNFINISHED_ENDING)
            if os.path.lexists(self.target.url):
                _remove(old)
                os.rename(self.target.url, old.url)
            os.rename(self.folder.url, self.target.url)
            _remove(inside(self.target, PROGRESS_FOLDER))
            _remove(old)
        else:
            self._copy_over_target()

    def _copy_over_target(self) -> None:
        (filesystem, source), target = self.folder.filesystem(), self.target.filesystem()[1]
        for name in _ROOT_FILES:
            _remove(inside(self.target, name))
        _remove(self.target)
        with self.target.scrubbed("write"):
            names = [
                path[len(source) + 1 :]
                for path in filesystem.find(source)
                if PROGRESS_FOLDER not in path
            ]
            for is_root in (False, True):
                batch = [name for name in names if (name in _ROOT_FILES) == is_root]
                filesystem.copy(
                    [f"{source}/{name}" for name in batch], [f"{target}/{name}" for name in batch]
                )
        _remove(self.folder)


def _is_ours(folder: Location) -> bool:
    return PROGRESS_FOLDER in _entries(folder)


def open_workspace(
    target: Location, fingerprint: str, overwrite: bool, resume: bool
) -> Workspace | None:
    """An empty or resumable workspace, or None if the store turns out to be complete."""
    if target.is_local:
        target = target.renamed(os.path.realpath(target.url))
    beside, is_store = (
        target.renamed(target.name + UNFINISHED_ENDING),
        zarr_format_of(target) is not None,
    )
    is_in_place = not target.is_local and not is_store and not _is_ours(beside)
    if (
        _entries(target)
        and not is_store
        and not _is_ours(target)
        and not (_is_ours(beside) and not target.is_local)
    ):
        raise FileExistsError(f"{target} exists and is not a Zarr store, so it is never replaced.")
    workspace = Workspace(target, target if is_in_place else beside)
    is_unfinished = _is_ours(workspace.folder)
    if _entries(workspace.folder) and not is_unfinished:
        raise FileExistsError(
            f"{workspace.folder} is in the way, and is not an unfinished conversion. Move it."
        )
    if is_store and resume and not is_unfinished and _fingerprint_of(target) == fingerprint:
        _remove(inside(target, PROGRESS_FOLDER))
        return None
    if is_store and not overwrite:
        changed = ""
        if resume and not is_unfinished:
            changed = " It was written from another source or with other settings."
        raise FileExistsError(f"{target} exists.{changed} Pass overwrite=True to replace it.")
    if is_unfinished and resume and (planned := workspace.notes().get(_PLAN)):
        if planned != fingerprint:
            raise ValueError(
                f"cannot resume {target}: the source or the settings have changed. Pass "
                "overwrite=True without resume to start again."
            )
        return workspace
    if is_unfinished and not (overwrite or resume):
        raise FileExistsError(
            f"{workspace.folder} is an unfinished conversion. Pass resume=True to finish it, or "
            "overwrite=True to start again."
        )
    _remove(workspace.folder)
    workspace.note(_PLAN, fingerprint)
    return workspace
