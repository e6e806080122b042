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

from ...errors import OVERWRITE, RESUME, Argument, Message
from ...storage import objects
from ...storage.location import Location
from ...storage.objects import inside
from .access import writable_store
from .folders import (
    FINGERPRINT_ATTRIBUTE,
    GROUP_FILES,
    JSON,
    PROGRESS_FOLDER,
    UNFINISHED_ENDING,
    zarr_format_of,
)

_PLAN = "plan.json"
_ROOT_FILES = (*GROUP_FILES.values(), ".zattrs", ".zmetadata")


def _fingerprint_of(store: Location) -> object:
    with store.scrubbed("read"):
        return zarr.open_group(writable_store(store), mode="r+").attrs.get(FINGERPRINT_ATTRIBUTE)


@dataclass(frozen=True)
class Workspace:
    target: Location
    folder: Location

    @property
    def _progress(self) -> Location:
        return inside(self.folder, PROGRESS_FOLDER)

    def note(self, name: str, value: object) -> None:
        """Record, in one step, that something is done."""
        objects.write_whole(inside(self._progress, name), json.dumps(value).encode())

    def notes(self) -> dict[str, Any]:
        found = {}

        def read(name: str) -> None:
            content = objects.read_whole(inside(self._progress, name))
            with contextlib.suppress(ValueError):  # cut short by a full disk or a power failure
                found[name] = json.loads(content)

        names = objects.names_in(self._progress)
        objects.for_each(read, [name for name in names if not name.endswith(".tmp")])
        return found

    def finish(self, attributes: dict[str, JSON], zarr_format: Literal[2, 3]) -> None:
        with self.folder.scrubbed("write"), warnings.catch_warnings():
            # The warnings are about the progress folder, and consolidation not being in the spec.
            warnings.simplefilter("ignore", UserWarning)
            for name in _ROOT_FILES:  # left by a run that was stopped while finishing
                objects.remove_file(inside(self.folder, name))
            group = zarr.create_group(
                writable_store(self.folder), zarr_format=zarr_format, attributes=attributes
            )
            zarr.consolidate_metadata(group.store, zarr_format=zarr_format)
        self._publish()

    def _publish(self) -> None:
        if self.folder == self.target:
            objects.remove_tree(self._progress)
        elif self.target.is_local:
            old = self.target.renamed(self.target.name + ".replaced" + UNFINISHED_ENDING)
            if os.path.lexists(self.target.url):
                objects.remove_tree(old)
                os.rename(self.target.url, old.url)
            os.rename(self.folder.url, self.target.url)
            objects.remove_tree(inside(self.target, PROGRESS_FOLDER))
            objects.remove_tree(old)
        else:
            self._copy_over_target()

    def _copy_over_target(self) -> None:
        for name in _ROOT_FILES:
            objects.remove_file(inside(self.target, name))
        objects.remove_tree(self.target)
        names = [name for name in objects.files_under(self.folder) if PROGRESS_FOLDER not in name]

        def copy(name: str) -> None:
            objects.copy_file(inside(self.folder, name), inside(self.target, name))

        objects.for_each(copy, [name for name in names if name not in _ROOT_FILES])
        for name in reversed(_ROOT_FILES):  # the group's own file comes last
            if name in names:
                copy(name)
        objects.remove_tree(self.folder)


def _is_ours(folder: Location) -> bool:
    return PROGRESS_FOLDER in objects.names_in(folder)


def open_workspace(
    target: Location, fingerprint: str, overwrite: bool, resume: bool
) -> Workspace | None:
    """An empty or resumable workspace, or None if the store turns out to be complete."""
    if target.is_local:
        target = target.renamed(os.path.realpath(target.url))
    elif target.filesystem()[0].async_impl and "/" not in target.filesystem()[1].strip("/"):
        raise ValueError(f"{target} is a whole bucket. Name a store in it, such as cohort.vcz.")
    beside, is_store = (
        target.renamed(target.name + UNFINISHED_ENDING),
        zarr_format_of(target) is not None,
    )
    is_in_place = not target.is_local and not is_store and not _is_ours(beside)
    if (
        objects.names_in(target)
        and not is_store
        and not _is_ours(target)
        and not (_is_ours(beside) and not target.is_local)
    ):
        raise FileExistsError(f"{target} exists and is not a Zarr store, so it is never replaced.")
    workspace = Workspace(target, target if is_in_place else beside)
    is_unfinished = _is_ours(workspace.folder)
    if objects.names_in(workspace.folder) and not is_unfinished:
        raise FileExistsError(
            f"{workspace.folder} is in the way, and is not an unfinished conversion. Move it."
        )
    if is_store and resume and not is_unfinished and _fingerprint_of(target) == fingerprint:
        objects.remove_tree(inside(target, PROGRESS_FOLDER))
        return None
    if is_store and not overwrite:
        changed = ""
        if resume and not is_unfinished:
            changed = " It was written from another source or with other settings."
        raise FileExistsError(
            Message(f"{target} exists.{changed} Pass ", OVERWRITE, " to replace it.")
        )
    if is_unfinished and resume and (planned := workspace.notes().get(_PLAN)):
        if planned != fingerprint:
            raise ValueError(
                Message(
                    f"cannot resume {target}: the source or the settings have changed. Pass ",
                    OVERWRITE,
                    " without ",
                    Argument("resume"),
                    " to start again.",
                )
            )
        return workspace
    if is_unfinished and not (overwrite or resume):
        raise FileExistsError(
            Message(
                f"{workspace.folder} is an unfinished conversion. Pass ",
                RESUME,
                " to finish it, or ",
                OVERWRITE,
                " to start again.",
            )
        )
    objects.remove_tree(workspace.folder)
    workspace.note(_PLAN, fingerprint)
    return workspace
