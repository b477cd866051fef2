"""Where the values of an HDF5 file really lie. HDF5 gives zeros for any that are not there, and no error."""

import math
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pfgd_cli.io.files.sources import MAX_DEPTH
from pfgd_cli.model.errors import InputError


class Storage:
    """Checks what is about to be read, and adds the files that it lies in to `inputs`."""

    def __init__(self, inputs: list[Path]) -> None:
        self.inputs = inputs

    def member(self, group: h5py.Group, name: str, depth: int = 0) -> Any:
        """The dataset or group at a path, or None."""
        if depth > MAX_DEPTH:
            raise InputError(f"links lead through more than {MAX_DEPTH} files")
        item: Any = group["/"] if name.startswith("/") else group
        for step in filter(None, name.split("/")):
            if not isinstance(item, h5py.Group):
                return None
            if isinstance(link := item.get(step, getlink=True), h5py.ExternalLink):
                with self._other_file(item, link.filename, step) as other:
                    self.member(other, link.path, depth + 1)  # it may be a link again
            item = item.get(step)
        if item is not None and item.file != group.file:
            self._add(Path(item.file.filename))
        return item

    def check(self, dataset: h5py.Dataset, depth: int = 0) -> None:
        if not dataset.size:
            return
        if _twin(dataset).is_virtual:
            self._check_sources(dataset, depth)
        elif dataset.external:
            for name, _, _ in dataset.external:
                self._add(Path(name))
        elif dataset.id.get_space_status() == h5py.h5d.SPACE_STATUS_NOT_ALLOCATED:
            raise InputError(f"the dataset {dataset.name} was created but never written")
        elif dataset.chunks:
            chunks = math.prod(-(-side // chunk) for side, chunk in zip(dataset.shape, dataset.chunks, strict=True))
            if dataset.id.get_num_chunks() < chunks:
                cause = f"parts of the dataset {dataset.name} were never written"
                raise InputError(f"{cause}; if they stand for {dataset.fillvalue}, write that there")

    def _check_sources(self, dataset: h5py.Dataset, depth: int) -> None:
        covered = 0
        for view, name, path, part in _twin(dataset).virtual_sources():
            with self._other_file(dataset, name, dataset.name) as other:
                source = self.member(other, path, depth + 1)
                if not isinstance(source, h5py.Dataset):
                    raise InputError(f"the virtual dataset {dataset.name} needs {path} in {name}, which is not there")
                self.check(source, depth + 1)
                if _is_unlimited(view):
                    covered += source.size
                    continue
                covered += view.get_select_npoints()
                is_all = part.get_select_type() == h5py.h5s.SEL_ALL
                if not is_all and (np.array(part.get_select_bounds()[1]) >= source.shape).any():
                    raise InputError(f"the virtual dataset {dataset.name} needs more of {path} than {name} holds")
        if covered < dataset.size:
            raise InputError(f"parts of the virtual dataset {dataset.name} have no source")

    def _other_file(self, item: Any, name: str, needed_by: str) -> h5py.File:
        """The file that HDF5 takes a name to mean: beside the file that names it, or else in the working folder."""
        if item.file.driver == "fileobj":
            raise InputError(f"{needed_by} refers to other data, which a packed or piped file cannot; unpack it")
        own = Path(item.file.filename)
        prefix = os.environ.get("HDF5_VDS_PREFIX" if isinstance(item, h5py.Dataset) else "HDF5_EXT_PREFIX", "")
        folders: list[str | Path] = [
            *(part.replace("${ORIGIN}", str(own.parent)) for part in prefix.split(os.pathsep) if part),
            own.parent,
            "",
        ]
        relative = Path(name).name if Path(name).is_absolute() else name
        places = [own] if name == "." else [Path(folder, one) for one in (name, relative) for folder in folders]
        if (path := next((place for place in places if place.is_file()), None)) is None:
            raise InputError(f"{needed_by} refers to the file {name}, which is not there")
        self._add(path)
        return h5py.File(path, "r", locking="best-effort")

    def _add(self, path: Path) -> None:
        if path.exists() and not any(known.exists() and path.samefile(known) for known in self.inputs):
            self.inputs.append(path)


def _twin(dataset: h5py.Dataset) -> h5py.Dataset:
    """A dataset keeps the layout that it is asked for. A virtual one that a traceback holds crashes HDF5 at exit."""
    return h5py.Dataset(dataset.id)


def _is_unlimited(space: Any) -> bool:
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, count, block = space.get_regular_hyperslab()
    return h5py.h5s.UNLIMITED in (*count, *block)
