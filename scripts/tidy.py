"""Runs clang-tidy on every C++ source, a folder at a time.

LibTorch's headers cost clang-tidy far more than any of our files does, so the sources of one folder
and target are checked as a single unit that includes them all.
"""

import argparse
import json
import re
import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Programs cannot share a unit, and Highway's dispatch includes its own file once for each target.
STANDS_ALONE = re.compile(r"\bmain\(|LLVMFuzzerTestOneInput|CATCH_CONFIG_MAIN|HWY_TARGET_INCLUDE")
UNITED_SOURCE = re.compile(r'#include "(.*)"')
# Sources outside the build, such as the examples, are checked with the flags of this one.
TYPICAL_SOURCE = ROOT / "dingo/transport/transport.cpp"


@dataclass
class Unit:
    target: str
    sources: list[Path] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)


def read_compile_commands(build: Path) -> dict[Path, Unit]:
    """Keeps only the flags that change how a file parses, which leaves out GCC's PCH."""
    commands: dict[Path, Unit] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        unit = Unit(target=words[words.index("-o") + 1].partition(".dir/")[0])
        for word, following in zip(words, [*words[1:], ""], strict=True):
            if word == "-isystem":
                unit.flags.append(word + following)
            elif word.startswith(("-D", "-I", "-isystem", "-std=")):
                unit.flags.append(word)
        file = Path(entry["file"])
        united = UNITED_SOURCE.findall(file.read_text()) if file.parent.name == "Unity" else [file]
        commands |= {Path(source).resolve(): unit for source in united}
    return commands


def plan_units(build: Path, folders: list[str]) -> list[Unit]:
    commands = read_compile_commands(build)
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", "--"]
    names = subprocess.check_output([*listing, *folders], cwd=ROOT, text=True).split("\0")
    units: dict[tuple[Path, str], Unit] = {}
    for source in sorted(ROOT / name for name in names if name.endswith(".cpp")):
        command = commands.get(source, commands[TYPICAL_SOURCE])
        place = source if STANDS_ALONE.search(source.read_text()) else source.parent
        unit = units.setdefault((place, command.target), Unit(command.target))
        unit.sources.append(source)
        unit.flags += [flag for flag in command.flags if flag not in unit.flags]
    # The largest go first, so that the last job to finish is a short one.
    return sorted(units.values(), key=lambda unit: -len(unit.sources))


def check(unit: Unit, build: Path) -> bool:
    main_file = unit.sources[0]
    name = str(main_file.relative_to(ROOT))
    if len(unit.sources) > 1:
        main_file = build / "lint" / name.replace("/", "-")
        main_file.parent.mkdir(exist_ok=True)
        line = '#include "{}"  // NOLINT(bugprone-suspicious-include)\n'
        main_file.write_text("".join(line.format(source) for source in unit.sources))
        name += f" and {len(unit.sources) - 1} more"
    start = time.monotonic()
    command = ["clang-tidy", "--quiet", f"--config-file={ROOT / '.clang-tidy'}", str(main_file)]
    result = subprocess.run([*command, "--", *unit.flags], capture_output=True, text=True)
    passed = result.returncode == 0
    report = f"{'ok' if passed else 'FAILED':6} {name} ({time.monotonic() - start:.0f} s)\n"
    print(report if passed else report + result.stdout + result.stderr, end="", flush=True)
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=ROOT / "build")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("folders", nargs="*", help="relative to the repository's root")
    arguments = parser.parse_args()
    build = arguments.build.resolve()
    units = plan_units(build, arguments.folders)
    if not units:
        parser.error(f"no C++ sources in {' '.join(arguments.folders)}")
    with ThreadPoolExecutor(arguments.jobs) as pool:
        passed = list(pool.map(lambda unit: check(unit, build), units))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
