"""Writes one page, which opens offline, for exploring one or more result folders."""

import argparse
import sys
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(prog="dingo report", description=__doc__)
    parser.add_argument("folders", metavar="DIR", nargs="+", type=Path)
    parser.add_argument(
        "--out", type=Path, help="a .html file, or a folder for it (default: DIR/report.html)"
    )
    options = parser.parse_args()

    from plot.exits import fail, write_or_fail

    try:
        from plot.results import InputError, read_folders

        from report.contents import contents_of
        from report.document import document_of
    except ImportError as error:
        fail(
            parser,
            f"{error}; install it with: {sys.executable} -m pip install numpy 'plotly>=6'",
            1,
        )

    path: Path = options.out or options.folders[0]
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        path /= "report.html"
    try:
        document = document_of(contents_of(read_folders(options.folders, every_run=True))).encode()
    except InputError as error:
        fail(parser, str(error), 2)
    write_or_fail(parser, path, document)
    print(f"The report is {path} ({len(document) / 1e6:.1f} MB)")


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).absolute().parents[1])
    main()
