"""Options of `steadyqn.minimize` on the command line."""

import argparse
import ast
from typing import Any


def _option(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def add_option_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        nargs="+",
        type=_option,
        default=[],
        metavar="NAME=VALUE",
        help="options of steadyqn.minimize",
    )
