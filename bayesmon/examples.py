"""The specs and simulated tables of models/, which a wheel carries inside the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_FOLDER = _PACKAGE / "example_models" if (_PACKAGE / "example_models").is_dir() else _PACKAGE.parent / "models"


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_files(name: str) -> list[Path]:
    """The spec, then each table that it mentions."""
    spec = _FOLDER / f"{name}.toml"
    text = spec.read_text(encoding="utf-8")
    return [spec, *(table for table in sorted(_FOLDER.glob("*.csv")) if f'"{table.name}"' in text)]
