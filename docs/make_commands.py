"""Writes commands.md from the commands' own help. Run it with `./run python docs/make_commands.py`."""

from collections import defaultdict
from pathlib import Path

import click

from cssense.cli import cssense

_HEAD = """# Commands

`docs/make_commands.py` writes this page from `--help`. Numbers may be typed as `2.4M`. An option that describes a
receiver is given once for all, or once for each.
"""


def page() -> str:
    sections, users = [_HEAD], defaultdict[tuple[str, str], list[str]](list)
    for name, command in sorted(cssense.commands.items()):
        context = click.Context(command)
        usage = " ".join([name, *command.collect_usage_pieces(context)[1:]])
        sections.append(f"**`{usage}`** {' '.join((command.help or '').split())}\n")
        for option in command.params:
            if isinstance(option, click.Option) and (record := option.get_help_record(context)):
                users[record].append(name)
    sections.append("## Options\n\n| option | of | |\n|---|---|---|")
    for (option, meaning), names in sorted(users.items(), key=lambda pair: (pair[0][0].split()[0], pair[1])):
        cells = f"`{option}`", ", ".join(names), " ".join(meaning.split())
        sections.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(sections) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("commands.md").write_text(page())
