"""The `wireless-sched` command. Each package owns its subcommands, and only the one that is run gets imported."""

from __future__ import annotations

import importlib
import io
import os
import sys
from collections.abc import Sequence
from itertools import pairwise

from . import __version__, checks
from .io.text import printable

COMMANDS = {
    "list": ("wireless_sched_baselines.commands.listing", "Show the named scenarios and policies."),
    "bounds": ("wireless_sched_env.commands.bounds", "Show a scenario's load and the bounds on its cost."),
    "compare": ("wireless_sched_baselines.commands.compare", "Evaluate policies beside max-weight and the bounds."),
    "benchmark": ("wireless_sched_baselines.commands.benchmark", "Score learners on tasks with a budget of slots."),
    "train": ("wireless_sched_agents.commands.train", "Train a scheduler, and compare it with max-weight."),
    "pretrain": ("wireless_sched_agents.commands.pretrain", "Train one scheduler on random systems."),
    "trace": ("wireless_sched_env.commands.trace", "Show what is read from a trace file."),
    "sweep": ("wireless_sched_baselines.commands.sweep", "Run scenarios x parameters x policies x seeds."),
    "paper": ("wireless_sched_baselines.commands.paper", "Redraw the paper's figures and check its claims."),
    "leaderboard": ("wireless_sched_baselines.commands.leaderboard", "Score policies under the fixed protocol."),
    "compile": ("wireless_sched_baselines.commands.compile", "Fill the cache of compiled code, as for an image."),
}
"""Each module has a function `command`, whose signature Typer reads."""


def main(arguments: Sequence[str] | None = None, context: object = None) -> int:
    """Run one subcommand, and return the exit status. The subcommand finds `context` in its `typer.Context.obj`."""
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name in ("-h", "--help", "--version"):
        print(f"wireless-sched-env {__version__}" if name == "--version" else _overview())
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the terminal cannot spell loses no result.
    try:
        return _run(checks.choice("command", name, COMMANDS), rest, context)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
    except (ValueError, OSError, ImportError) as error:
        return _refuse(str(error))


def _run(name: str, arguments: list[str], context: object) -> int:
    import typer

    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command(context_settings={"help_option_names": ["-h", "--help"]})(
        importlib.import_module(COMMANDS[name][0]).command
    )
    try:
        return app(arguments, prog_name=f"wireless-sched {name}", standalone_mode=False, obj=context) or 0
    except typer.Abort:
        return 130
    except Exception as error:
        # Typer's usage errors have no public base class in all the releases that we support.
        if not hasattr(error, "format_message"):
            raise
        words = [word for argument in arguments for word in argument.split("=", 1)]
        flags = getattr(getattr(error, "param", None), "opts", [])
        typed = "".join(f", got {checks.shown(value)}" for flag, value in pairwise(words) if flag in flags)
        return _refuse(f"{error.format_message().rstrip('.')}{typed}. See `wireless-sched {name} --help`.")


def _refuse(message: str) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    return 2


def _overview() -> str:
    rows = [f"  {name:13}{summary}" for name, (_, summary) in COMMANDS.items()]
    head = ["Usage: wireless-sched COMMAND [ARGUMENTS]", "", "A benchmark for opportunistic wireless scheduling.", ""]
    return "\n".join([*head, "Commands:", *rows, "", "`wireless-sched COMMAND --help` describes each one."])


if __name__ == "__main__":
    sys.exit(main())
