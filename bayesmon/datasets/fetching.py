"""Getting a published file, byte for byte."""

import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pooch

from bayesmon.errors import InputError

HOST = "https://raw.githubusercontent.com"
LOCAL_FOLDER = "BAYESMON_DATA"


@dataclass(frozen=True)
class Published:
    """A file at a fixed commit of a public repository. `name` is its place in a local folder."""

    name: str
    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def address(self) -> str:
        return f"{HOST}/{self.repository}/{self.commit}/{quote(self.path)}"


def fetch(file: Published, analysis: str) -> Path:
    if folder := os.environ.get(LOCAL_FOLDER):
        path = Path(folder, file.name)
        if not path.is_file() or pooch.file_hash(path) != file.sha256:
            raise InputError(
                f"{path} is absent, or is not the published file. Save {file.address} there, or unset {LOCAL_FOLDER}."
            )
        return path
    try:
        cached = f"{file.sha256[:12]}-{Path(file.name).name}"
        return Path(pooch.retrieve(file.address, file.sha256, fname=cached, path=pooch.os_cache("bayesmon")))
    except ValueError as error:
        raise InputError(f"What {file.address} returned is not the published file, and was not kept.") from error
    except OSError as error:
        raise InputError(
            f"{file.address} could not be downloaded; you may be offline. Simulated data need no network: run "
            f"`bayesmon example {analysis} --out example`. Or point {LOCAL_FOLDER} at a folder that holds {file.name}."
        ) from error
