"""Flags that several commands share."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn, get_args

from distsvd._base import InputError, log
from distsvd._options import declared, filled, values_in
from distsvd.cli import flags
from distsvd.matrix.distributed import Distributed
from distsvd.parallel.group import Group
from distsvd.prepare import STEPS
from distsvd.read.file_order import first_names, is_alphabetical_series, natural_order
from distsvd.read.formats import FORMATS
from distsvd.read.request import Request
from distsvd.read.shares import read_matrix
from distsvd.solve.job import Job
from distsvd.solve.solution import Solution, saved_solution

_TITLES = {"counts": "counts and text"}  # of the groups in --help, where they are not their names
# The groups that --help shows last, in this order. Most jobs need nothing from them.
_LAST = ("method", "checkpoints", "options")


class _Formatter(argparse.HelpFormatter):
    """One line for each flag, as far as it fits, and no list of them all in the usage."""

    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=28)

    def add_usage(self, usage: Any, actions: Any, groups: Any, prefix: Any = None) -> None:
        needed = [action for action in actions if action.required or not action.option_strings]
        if prefix is None:  # with an empty one, argparse makes the name of a command
            needed.append(argparse.Action([], "options", nargs="?", metavar="OPTIONS"))
        super().add_usage(usage, needed, [], prefix)


class Parser(argparse.ArgumentParser):
    """Takes no abbreviations, and reports bad usage as one short message."""

    def __init__(self, **options: Any) -> None:
        options.setdefault("formatter_class", _Formatter)
        super().__init__(allow_abbrev=False, **options)

    def format_help(self) -> str:
        order = {title: place for place, title in enumerate(_LAST, 1)}
        self._action_groups.sort(key=lambda group: order.get(group.title or "", 0))
        return flags.as_flags(super().format_help())

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, extra = super().parse_known_args(args, namespace)
        if extra:
            import difflib

            flag = extra[0].partition("=")[0]
            known = list(self._option_string_actions)
            near = ["-k"] if flag in ("--k", "--rank", "--n-components", "-n") else []
            near = near or difflib.get_close_matches(flag, known, 1)
            hint = f" (did you mean {near[0]}?)" if near and flag.startswith("-") else ""
            if flag in ("--scale", "--clip") and self.prog.endswith("svd"):
                hint = " (it belongs to pca)"
            self.error(f"unrecognized argument {extra[0]}{hint}")
        return parsed, extra


def _number_or_word(text: str) -> int | str:
    return int(text) if re.fullmatch(r"\s*[-+]?[\d_]*\d\s*", text) else text


def add_options(
    parser: Parser, records: Sequence[type], *groups: str, skip: str = ""
) -> argparse._ArgumentGroup:
    """A flag for each option that the records declare under these headings. Returns the last."""
    for heading in groups:
        add = (section := parser.add_argument_group(_TITLES.get(heading, heading))).add_argument
        for name, (field, about) in declared(*records).items():
            if about.group != heading or name in skip.split():
                continue
            kind = (get_args(field.type) or (field.type,))[0]
            flag = flags.flag(name)
            if kind is bool:
                switch = "store_true" if field.default is False else argparse.BooleanOptionalAction
                add(flag, action=switch, help=about.help)
            elif kind in (int, float, str):
                kind = _number_or_word if name == "k" else kind
                shown = {"metavar": about.metavar, "choices": about.choices, "help": about.help}
                shown["action"] = "append" if about.repeats else "store"
                add(flag, type=kind, default=field.default, **shown)  # type: ignore[arg-type]
            else:
                add(flag, nargs="+", action="extend", metavar=about.metavar, help=about.help)
    return section


def add_input(parser: Parser) -> None:
    parser.add_argument(
        "input", nargs="+", metavar="INPUT", help="files, a folder or a quoted glob"
    )
    parser.epilog = f"Formats: {', '.join(FORMATS)}."
    add_options(parser, [Request], "input", "selection")


def add_result(parser: Parser) -> None:
    parser.add_argument("result", metavar="DIR", help="a directory that svd or pca wrote")


def add_json(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print only the report, as JSON")


def paths(args: argparse.Namespace) -> list[str]:
    """The inputs; in natural order if a shell has expanded them in alphabetical order."""
    given: list[str] = args.input
    order = natural_order(given)
    if order.paths == given or not is_alphabetical_series(given):
        return given
    log.info(
        "note: %s",
        order.doubt or f"the files were put in natural order: {first_names(order.paths)}",
    )
    return order.paths


def request(args: argparse.Namespace, group: Group) -> Request:
    options = values_in(args, Request)
    if args.columns:
        options["columns"] = ",".join(args.columns)
    if args.coordinates:
        options["coordinates"] = ",".join(args.coordinates)
    if args.drop_columns:
        options["drop_columns"] = ",".join(args.drop_columns)
    for_counts = [name for name, (_, about) in declared(*STEPS).items() if about.group == "counts"]
    counts = any(getattr(args, name, None) for name in for_counts)
    return replace(filled(Request, options), group=group, counts=counts)


def result(args: argparse.Namespace, group: Group) -> Solution:
    with group.together():
        solution = saved_solution(args.result, group)
    if solution.report.converged is False:
        log.warning("distsvd: the result in %s did not converge, so it may be wrong", args.result)
    return solution


def load_input(args: argparse.Namespace, group: Group, asked: Request | None = None) -> Distributed:
    A = read_matrix(paths(args), asked or request(args, group))
    for note in A.origin.notes:
        log.info("note: %s", note)
    if (A.origin.seconds or 0) > 2:
        log.info("reading took %.0f s", A.origin.seconds)
    return A


def job(args: argparse.Namespace) -> Job:
    """The budget is left out, because the loaded matrix carries what remains of it."""
    options = values_in(args, Job, *STEPS) | {"memory": None, "replicate": False}
    return Job.of(options, getattr(args, "analysis", "svd"))
