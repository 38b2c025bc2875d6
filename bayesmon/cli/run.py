"""bayesmon run SPEC.toml"""

from pathlib import Path
from typing import Any

from bayesmon.cli.analyse import finish
from bayesmon.cli.flags import Parser
from bayesmon.errors import InputError
from bayesmon.jobs.options import RunOptions
from bayesmon.jobs.spec import read_spec


def main(arguments: list[str]) -> int:
    parser = Parser("run", "Run a spec file: the same settings as the flags, and the questions to answer.")
    parser.add_argument("spec", metavar="SPEC.toml", type=Path, help="Paths in it are relative to it.")
    parser.add_argument("--out", metavar="DIR", type=Path, help="Folder for the results (default: out/SPEC).")
    parser.add_settings(RunOptions, "in place of the spec's")
    given = parser.read(arguments)
    return run_spec(given.pop("spec"), given.pop("out", None), given)


def run_spec(path: Path, out: Path | None, overrides: dict[str, Any]) -> int:
    from bayesmon.jobs.job import Job

    spec = read_spec(path)
    name, named_out = spec.pop("analysis"), spec.pop("out", None)
    out = out or (Path("out", path.stem) if named_out is None else path.parent / str(named_out))
    try:
        job = Job.of(name, spec | overrides, path.parent)
    except InputError as error:
        raise InputError(*(f"{path.name}: {problem}" for problem in error.problems)) from error
    return finish(job.run(out), out)
