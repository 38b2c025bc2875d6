"""bayesmon run SPEC.toml"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayesmon import settings
from bayesmon.cli.analyse import finish
from bayesmon.cli.flags import Parser
from bayesmon.errors import InputError, flag, listing
from bayesmon.jobs.options import RunOptions
from bayesmon.jobs.spec import located, read_spec
from bayesmon.registry import analysis_class


def main(arguments: list[str]) -> int:
    parser = Parser("run", "Run a spec file: the same settings as the flags, and the questions to answer.")
    parser.add_argument("spec", metavar="SPEC.toml", type=Path, help="Paths in it are relative to it.")
    parser.add_out("Folder for the results (default: out/SPEC).", required=False)
    parser.add_settings(RunOptions, "in place of the spec's")
    given = parser.read(arguments)
    return run_spec(given.pop("spec"), given.pop("out", None), given)


def run_spec(path: Path, out: Path | None, overrides: dict[str, Any]) -> int:
    """Run a spec of one analysis, a batch or a study of power. `overrides` replace its settings."""
    from bayesmon.jobs.job import Job

    spec = read_spec(path)
    name = spec.pop("analysis")
    named_out = spec.pop("out", None)
    out = out or (Path("out", path.stem) if named_out is None else path.parent / str(named_out))
    if "batch" in spec or name == "pecbms":
        return _batch(path, name, spec | overrides, out)
    if "power" in spec:
        return _power(path, name, spec, overrides, out)
    with _naming(path):
        job = Job.of(name, spec | overrides, path.parent)
    return finish(job.run(out), out)


def _batch(path: Path, name: str, spec: dict[str, Any], out: Path) -> int:
    from bayesmon.cli.batch import COMMAND_FILES, OWN, SHELL_FILES, Batch, run_batch

    with _naming(path):
        own = _section(spec.pop("batch", {}), "batch", OWN)
        if "data" not in spec:
            raise InputError('The data are not named. Add a line such as data = "counts.csv".')
        own = located(own | {"data": spec.pop("data")}, Batch, path.parent)
        shared = spec if name in (COMMAND_FILES, SHELL_FILES) else located(spec, analysis_class(name), path.parent)
        batch = Batch(name, settings=shared, **own)
    return run_batch(batch, out)


def _power(path: Path, name: str, spec: dict[str, Any], overrides: dict[str, Any], out: Path) -> int:
    from bayesmon.cli.power import Power, run_power

    if unused := [flag(key) for key in overrides if key != "seed"]:
        raise InputError(f"{listing(unused)} has no meaning for power. Leave it out.")
    with _naming(path):
        own = _section(spec.pop("power"), "power", ["fit", *(key for key in settings.hints(Power) if key != "source")])
        if spec:
            raise InputError(f"Power takes its settings under [power] only. Move or remove {listing(spec)}.")
        power = Power(path.parent / str(own.pop("fit")) if "fit" in own else name, **own | overrides)
    return run_power(power, out)


def _section(given: object, title: str, known: list[str]) -> dict[str, Any]:
    """The settings under one heading of a spec, with dashes as underscores."""
    if not isinstance(given, dict):
        raise InputError(f"Write [{title}] on a line of its own, with its settings under it.")
    section = {key.replace("-", "_"): value for key, value in given.items()}
    settings.refuse_unknown(section, known, f"a setting under [{title}]")
    return section


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the spec's name before every problem."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{path.name}: {problem}" for problem in error.problems)) from error
