"""What `--force` does: earlier results stay until new ones are there to take their place."""

import itertools
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from streamcfsa.errors import InputError, RunError
from streamcfsa.experiments.launch.claims import claim
from streamcfsa.experiments.wording import say
from streamcfsa.model.archive import put_in_place


class Replacement:
    """The new files, `names`, are to be written in `draft`, and end up in `folder`.

    If there are earlier ones, `draft` is a new folder inside `folder`, so that not even a kill
    touches them. No other process may begin the same files meanwhile.
    Unless `accept` is called within the `with` block, both stay where they are.
    """

    def __init__(self, folder: Path, names: Sequence[str], force: bool) -> None:
        self.folder = self.draft = folder
        self._names, self._force = names, force
        self._earlier = self._find_earlier()

    def _find_earlier(self) -> list[Path]:
        found = [path for name in self._names if os.path.lexists(path := self.folder / name)]
        for path in found:
            if not self._force:
                raise InputError(f"{path} exists; give --force to replace it")
            if path.is_dir():
                raise InputError(f"{path} is a folder; move it, or choose another name")
        # A device or a pipe has nothing to lose, and must not be replaced by a file.
        return [path for path in found if path.is_file() or not path.exists()]

    @classmethod
    def of_file(cls, path: Path, force: bool) -> Self:
        return cls(path.parent, [path.name], force)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            first = self.folder / self._names[0]
            stack.enter_context(claim(first, self.folder if self._names[1:] else first))
            self._earlier = self._find_earlier()  # another may have come and gone meanwhile
            if self._earlier:
                self._open_draft()
                stack.callback(self._close_draft)
            self._leaving = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.close()

    def _open_draft(self) -> None:
        try:
            self.draft = self._new_folder("unfinished")
        except OSError as error:
            raise InputError(f"{self.folder}: cannot write there: {error.strerror}") from None
        say(f"writing in {self.draft}, so that {self._earlier[0]} stays until this ends well")

    def _close_draft(self) -> None:
        if self.draft == self.folder:
            return
        with suppress(OSError):
            self.draft.rmdir()
        new = f", and the new results are in {self.draft}" if self.draft.exists() else ""
        say(f"the earlier {self._earlier[0]} is kept{new}")

    def discard(self) -> None:
        """Remove the new files, which are known to hold nothing."""
        for path in (self.draft / name for name in self._names):
            if path.is_file():
                path.unlink()

    def accept(self, keep_earlier: bool = False, outdated: Sequence[str] = ()) -> None:
        """Put the new files in place. The `outdated` ones go even if there is no new one."""
        new = [name for name in self._names if (self.draft / name).exists()]
        if self.draft == self.folder or not new:
            return
        try:
            aside = self._new_folder("replaced") if keep_earlier else None
            for path in self._earlier:
                if aside and path.name in (*new, *outdated):
                    with suppress(FileNotFoundError):
                        path.replace(aside / path.name)
                elif path.name in outdated and path.name not in new:
                    path.unlink(missing_ok=True)
            for name in new:
                put_in_place(self.draft / name, self.folder / name)
        except OSError as error:
            raise RunError(f"{self.draft}: cannot move its files up: {error.strerror}") from None
        with suppress(OSError):
            self.draft.rmdir()
        self.draft = self.folder
        if aside:
            say(f"the new results in {self.folder} are partial; the earlier ones are in {aside}")

    def _new_folder(self, stem: str) -> Path:
        numbers = itertools.count(1)
        while True:
            with suppress(FileExistsError):
                (folder := self.folder / f"{stem}-{next(numbers)}").mkdir()
                return folder
