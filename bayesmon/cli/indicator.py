"""bayesmon indicator FILE_OR_FOLDER --out DIR"""

from bayesmon.cli import analyse


def main(arguments: list[str]) -> int:
    return analyse.main("indicator", arguments, "A batch's folder, or a table of indices with standard errors.")
