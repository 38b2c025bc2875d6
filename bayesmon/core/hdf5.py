"""The HDF5 file beneath a netCDF file that is being written."""

from typing import IO, Any

import h5py


class RememberingFile(h5py.File):
    """Keeps its arrays open. h5netcdf asks for each dozens of times, which would take half of the time of saving."""

    def __init__(self, buffer: IO[bytes]) -> None:
        super().__init__(buffer, "w", track_order=True)
        self._opened: dict[Any, Any] = {}

    def __getitem__(self, path: Any) -> Any:
        if path not in self._opened or self._opened[path].name is None:  # one that was deleted has no name
            self._opened[path] = super().__getitem__(path)
        return self._opened[path]
