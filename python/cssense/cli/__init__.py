"""The command line. Each command imports what it needs when it runs, which keeps --help quick."""

import atexit
import gc
import logging
import os
import sys
from collections import Counter

import click

from cssense import __version__
from cssense.cli import calibrate, companion, demo, evaluate, network, replay, report, scan, simulate, theory
from cssense.errors import CssenseError, InputError
from cssense.outputs.warning_log import PRINTED

INTERRUPTED = 130


class _Commands(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Refuses an option that is given twice and holds one value. click would keep the last in silence."""
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            own = click.Context(command, ctx, name)
            for option, count in Counter(command.make_parser(own).parse_args(list(rest))[2]).items():
                if count > 1 and isinstance(option, click.Option) and not (option.multiple or option.is_flag):
                    raise InputError(f"{option.opts[0]} is given {count} times, and takes one value; give it once")
        return name, command, rest


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="cssense")
def cssense() -> None:
    """Cooperative spectrum sensing: several receivers, one decision. Start with the demo."""


for module in demo, scan, simulate, replay, evaluate, calibrate, theory, network, report, companion:
    for command in vars(module).values():
        if isinstance(command, click.Command):
            cssense.add_command(command)


def tune_process() -> None:
    # The arrays here are too small for threads to pay, and idle ones spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage, and collecting would take a tenth of their time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Once it has freed a block this large, glibc keeps smaller ones instead of faulting their pages in anew.
    bytes(30 << 20)


def _restart_in_utf8() -> None:
    """Under an ASCII locale, Python can neither read other letters in its arguments nor name a file with them."""
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"})


def main() -> None:
    _restart_in_utf8()
    tune_process()
    logging.basicConfig(format="cssense: %(message)s")
    logging.getLogger("cssense").setLevel(logging.INFO)
    logging.getLogger("cssense").addHandler(PRINTED)
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        sys.exit(cssense.main(prog_name=os.environ.get("CSSENSE_COMMAND", "cssense"), standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", INTERRUPTED)
    except CssenseError as error:
        _fail(f"error: {error}", 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        _fail(f"error: {error.filename or 'writing failed'}: {error.strerror or error}", 1)
    except UnicodeEncodeError as error:
        _fail(f"error: this locale cannot write {error.object[:200]!a}; set LC_ALL=C.UTF-8", 2)
    except MemoryError:
        _fail("error: out of memory; use fewer nodes, slots or samples", 1)


def _fail(message: str, status: int) -> None:
    click.echo(f"cssense: {message}", err=True)
    sys.exit(status)
