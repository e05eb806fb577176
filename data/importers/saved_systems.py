"""Systems in pymrio's own format, which is also how EXIOBASE 3 is published."""

from __future__ import annotations

import json
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import TYPE_CHECKING

import pandas as pd

from tiebout.data.importers.unpacking import File
from tiebout.errors import DataError

if TYPE_CHECKING:
    from pymrio import IOSystem

PARAMETERS = "file_parameters.json"
_EXIOBASE = re.compile(r"IOT_\d{4}_(ixi|pxp)")
_PICKLES = (".pkl", ".pickle")


@dataclass(frozen=True)
class SavedSystem:
    """`path` is a folder, or a zip file in which `member` is the file of parameters."""

    name: str
    path: Path
    member: str
    parts: dict[str, str]  # the files' names, by matrix

    def load(self, pymrio: ModuleType) -> IOSystem:
        self._refuse_pickles(list(self.parts.values()))
        # L and the satellite accounts are large, and not needed.
        wanted = ["Y", "Z" if "Z" in self.parts else "A"]
        system = pymrio.load(self.path, path_in_arc=self.member, subset=wanted)
        if not self._mixes_codes(system.Y, getattr(system, wanted[1])):
            return system
        if self.member:
            with zipfile.ZipFile(self.path) as archive:
                self._refuse_pickles(archive.namelist())
        else:
            self._refuse_pickles([each.name for each in self.path.rglob("*")])
        return pymrio.parse_exiobase3(self.path)

    def _mixes_codes(self, *matrices: pd.DataFrame) -> bool:
        """Some tables of EXIOBASE 3.4 have both AT and AUT, which its parser mends.

        That parser is for no other table: it would turn WIOD's USA into US.
        """
        axes = [set(map(str, axis.unique(0))) for each in matrices for axis in each.axes]
        lengths = {len(code) for axis in axes for code in axis}
        disagree = any(not axis >= axes[-1] for axis in axes)
        return lengths == {2, 3} and (disagree or bool(_EXIOBASE.search(self.name + self.member)))

    def _refuse_pickles(self, files: list[str]) -> None:
        if any(file.lower().endswith(_PICKLES) for file in files):
            raise DataError(f"{self.name} holds pickles, which can run code. Save it as text.")


def holds_system(members: list[str]) -> bool:
    """pymrio reads such a zip file where it lies. EXIOBASE's would unpack to gigabytes."""
    return any(PurePosixPath(member).name == PARAMETERS for member in members)


def saved_system(file: File, folder: Path) -> SavedSystem | None:
    """The system that a zip file holds, or whose file of parameters this is."""
    if file.kind == "zip":
        with zipfile.ZipFile(file.path) as archive:
            texts = {m: archive.read(m) for m in archive.namelist() if holds_system([m])}
        name, path = file.name, file.path
    elif file.path.name == PARAMETERS:
        texts = {"": file.path.read_bytes()}
        name, path = file.name.rpartition("/")[0] or folder.resolve().name, file.path.parent
    else:
        return None
    for member, text in texts.items():
        if (content := json.loads(text))["systemtype"] == "IOSystem":
            parts = {key: each["name"] for key, each in content["files"].items()}
            return SavedSystem(name, path, member, parts)
    return None
