"""The command line: `otgprel --help`."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from otgprel.commands import status, table
from otgprel.commands.reading import Journalled, printable, read
from otgprel.runs.journal import FORMAT, JournalError
from otgprel.version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if options.command == "runs" else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        journal = read(options.journal)
        if options.command == "status":
            print(status.as_text(journal))
        elif options.command == "runs":
            table.write(journal, sys.stdout)
            sys.stderr.writelines(f"otgprel: {each}\n" for each in journal.remarks)
        else:
            _report(journal, options.file, options.title, options.notes)
        sys.stdout.flush()
    except BrokenPipeError:  # as into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (JournalError, OSError) as error:
        print("otgprel:", " ".join(printable(error).splitlines()), file=sys.stderr)
        return 1
    return 0


def _report(journal: Journalled, file: Path, title: str | None, notes: str | None) -> None:
    from otgprel.commands.page import as_html

    if file.is_file():
        with file.open("rb") as earlier:
            if FORMAT.encode() in earlier.read(40):
                raise JournalError(f"{file} is a journal: give the report another name")
    file.write_text(as_html(journal, title, notes), encoding="utf-8", errors="replace")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "otgprel", description="Look at a study through its journal, even while it runs."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in (
        ("status", "say how the study stands"),
        ("runs", "write the finished runs as CSV, on standard output"),
        ("report", "write the HTML report of the study as it stands"),
    ):
        command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        command.add_argument("journal", type=Path, metavar="JOURNAL")
    command.add_argument("file", type=Path, metavar="FILE")
    command.add_argument("--title", help="in place of the study's question")
    command.add_argument("--notes", help="a text to put under the title")
    return parser
