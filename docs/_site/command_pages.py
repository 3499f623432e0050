"""The site's page for each command, made from the parser that prints its `--help`."""

import argparse
import re

from distsvd.cli import COMMANDS, build_parser
from distsvd.cli.arguments import Parser
from distsvd.cli.flags import as_flags

NAMES = [f"command-{command}" for command in COMMANDS]
_CODE = re.compile(r"(`[^`]+`|(?<![\w-])--?[a-z][a-z0-9-]*)")
_HEADINGS = {"positional arguments": "Arguments", "options": "Other flags"}


def _markdown(help_text: str) -> str:
    """Flags become code, and nothing else is taken for markup."""
    pieces = []
    for piece in _CODE.split(as_flags(help_text).replace("%%", "%")):
        if _CODE.fullmatch(piece):
            pieces.append(f"`{piece.strip('`')}`")
        else:
            pieces.append(re.sub(r"([\\*_<>\[\]])", r"\\\1", piece))
    return "".join(pieces)


def _spelling(action: argparse.Action) -> str:
    names = action.metavar or action.dest.upper()
    value = names if isinstance(names, str) else " ".join(names)
    if action.nargs in ("+", "*"):
        value += "..."
    if not action.option_strings:
        return f"`{value}`"
    if action.nargs == 0:
        return ", ".join(f"`{flag}`" for flag in action.option_strings)
    return ", ".join(f"`{flag} {value}`" for flag in action.option_strings)


def _meaning(action: argparse.Action) -> str:
    sentences = []
    if action.help:
        text = _markdown(action.help).rstrip(".")
        starts_with_word = re.match(r"(a|[a-z]{2,})\b", text)
        sentences.append(text[0].upper() + text[1:] if starts_with_word else text)
    if action.choices:
        choices = ", ".join(f"`{choice}`" for choice in action.choices if choice is not None)
        sentences.append(f"The choices are {choices}")
    has_default = action.nargs != 0 and action.default is not None
    if has_default and "default" not in (action.help or ""):
        sentences.append(f"The default is `{action.default}`")
    if action.required and action.option_strings:
        sentences.append("It is required")
    return " ".join(f"{sentence}." for sentence in sentences).replace("|", r"\|")


def _parser(command: str) -> Parser:
    actions = build_parser(command)._actions
    commands = next(action for action in actions if action.dest == "command")
    return commands.choices[command]


def _page(command: str) -> str:
    parser = _parser(command)
    parser.format_help()  # which puts the groups in the order of --help
    usage = parser.format_usage().removeprefix("usage: ").strip()
    lines = [f"# distsvd {command}", "", f"`{command}`: {_markdown(parser.description)}.", ""]
    lines += ["```text", usage, "```", ""]
    for group in parser._action_groups:
        shown = [action for action in group._group_actions if action.help != argparse.SUPPRESS]
        if shown:
            heading = _HEADINGS.get(group.title, group.title[0].upper() + group.title[1:])
            lines += [f"## {heading}", "", "| Give | Meaning |", "|---|---|"]
            for action in shown:
                spelling = _spelling(action).replace("|", r"\|")
                lines.append(f"| {spelling} | {_meaning(action)} |")
            lines.append("")
    if parser.epilog and "\n" in parser.epilog:  # a table that is laid out with spaces
        lines += ["```text", parser.epilog, "```"]
    elif parser.epilog:
        lines.append(_markdown(parser.epilog))
    return "\n".join(lines) + "\n"


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    return {f"command-{command}.md": _page(command) for command in COMMANDS}


def with_links(overview: str) -> str:
    """command-line.md, with each row of its table of commands linked to the command's page."""
    for command in COMMANDS:
        row = re.compile(rf"^\| (`{command}\b[^`]*`)", re.MULTILINE)
        overview, count = row.subn(rf"| [\1](generated/command-{command}.md)", overview)
        if not count:
            raise ValueError(f"the table of commands in command-line.md lacks {command}")
    return overview
