"""The command line: its options, and what each outcome's exit status is."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from satemu.cli.words import inert
from satemu.errors import ScenarioError, nearest
from satemu.version import __version__

# Each command's module and function, and its line of help.
COMMANDS = {
    "run": ("commands.run", "plan, emulate every packet, print a summary and write results"),
    "plan": ("commands.run", "the same with no packets"),
    "check": ("commands.check", "validate, and print the geometry and the run's expected size"),
    "train": ("commands.train", "train SatFlow-U, and write its weights and learning curve"),
    "examples": ("commands.examples", "list the bundled scenarios, or print one to start from"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ScenarioError(f"{message}. See `{self.prog} --help`.")


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, not {text}")
    return int(text)


def _shared_options() -> _Parser:
    shared = _Parser(add_help=False)
    add = shared.add_argument
    add("--out", type=Path, metavar="DIR", help="where to write (default: results/<name>-<time>)")
    add("--overwrite", action="store_true", help="replace satemu's own files in that folder")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, as in power.headroom=0 or shells.0.planes=12; repeatable",
    )
    add("--engine", choices=["compiled", "simpy"], default="compiled", help="the packet engine")
    add("--threads", type=_positive, metavar="N", help="use at most N; results do not depend on it")
    add("--json", action="store_true", help="print the summary alone, as JSON")
    add("--quiet", action="store_true", help="print no progress, warnings or readable summary")
    return shared


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="satemu",
        description="A packet-level emulator of LEO satellite networks. `satemu SCENARIO` is "
        "short for `satemu run SCENARIO`.",
        epilog="Start with `satemu quickstart`, which runs in seconds.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"satemu {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (_, summary) in COMMANDS.items():
        parents = [] if name == "examples" else [_shared_options()]
        command = commands.add_parser(
            name, help=summary, description=summary, parents=parents, allow_abbrev=False
        )
        if name == "examples":
            command.add_argument("name", nargs="?", metavar="NAME")
        else:
            command.add_argument("scenario", help="a TOML file, or a bundled scenario's name")
    return parser


def _with_command(arguments: list[str]) -> list[str]:
    if not arguments:
        return ["--help"]
    first = arguments[0]
    if first in COMMANDS or first in ("-h", "--help", "--version"):
        return arguments
    second_word = len(arguments) > 1 and not arguments[1].startswith("-")
    if second_word and not first.startswith("-") and (meant := nearest(first, COMMANDS)):
        raise ScenarioError(f'unknown command "{first}". Did you mean "{meant}"?')
    return ["run", *arguments]


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # An old code page must not cost a run's summary.
    try:
        words = list(sys.argv[1:] if arguments is None else arguments)
        options = build_parser().parse_args(_with_command(words))
        module, function = COMMANDS[options.command][0].split(".")
        return getattr(importlib.import_module(f"satemu.cli.{module}"), function)(options)
    except ScenarioError as error:
        print(f"satemu: {inert(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("satemu: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, MemoryError) as error:
        print(f"satemu: {inert(str(error) or 'out of memory')}", file=sys.stderr)
        return 1
