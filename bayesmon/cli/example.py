"""bayesmon example ANALYSIS --out DIR"""

from bayesmon import files
from bayesmon.cli.flags import Parser
from bayesmon.cli.run import run_spec
from bayesmon.errors import InputError, suggestion
from bayesmon.examples import example_files, example_names
from bayesmon.jobs.options import RunOptions
from bayesmon.report.terminal import say


def main(arguments: list[str]) -> int:
    parser = Parser("example", "Write a simulated table and its spec file, and run them.")
    parser.add_argument("name", metavar="ANALYSIS", help=", ".join(example_names()))
    parser.add_out("Folder for the example and its results.")
    parser.add_settings(RunOptions, "the run")
    given = parser.read(arguments)
    name = given.pop("name")
    out = given.pop("out")
    if name not in example_names():
        raise InputError(f"There is no example {name!r}. {suggestion(name, example_names())}")

    sources = example_files(name)
    for source in sources:
        if (out / source.name).is_file() and (out / source.name).read_bytes() != source.read_bytes():
            raise InputError(f"{out / source.name} exists and differs from the example. Choose another folder.")
    files.write_all(out, {source.name: source.read_bytes() for source in sources})
    spec = out / f"{name}.toml"
    say(f"Wrote {spec} and its simulated data. Edit it, then use: bayesmon run {spec} --out {out}\n")
    return run_spec(spec, out, given)
