"""Writes one page, which opens offline, for exploring one or more result folders."""

import argparse
import sys
from pathlib import Path
from typing import NoReturn


def main() -> None:
    parser = argparse.ArgumentParser(prog="dingo report", description=__doc__)
    parser.add_argument("folders", metavar="DIR", nargs="+", type=Path)
    parser.add_argument(
        "--out", type=Path, help="a .html file, or a folder for it (default: DIR/report.html)"
    )
    options = parser.parse_args()

    def fail(message: str, status: int) -> NoReturn:
        parser.exit(status, f"{parser.prog}: {' '.join(message.splitlines())}\n")

    try:
        from plot.files import replacing
        from plot.results import InputError, read_folders

        from report.contents import contents_of
        from report.document import document_of
    except ImportError as error:
        fail(f"{error}; install it with: {sys.executable} -m pip install numpy 'plotly>=6'", 1)

    path: Path = options.out or options.folders[0]
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        path /= "report.html"
    try:
        document = document_of(contents_of(read_folders(options.folders, every_run=True)))
    except InputError as error:
        fail(str(error), 2)
    try:
        with replacing(path) as partial:
            size = partial.write_bytes(document.encode())
    except OSError as error:
        fail(f"cannot write {path}: {error.strerror}", 1)
    print(f"The report is {path} ({size / 1e6:.1f} MB)")


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).absolute().parents[1])
    main()
