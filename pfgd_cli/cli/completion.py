"""pfgd completion"""

import click

from pfgd_cli.app.streams import print_result
from pfgd_cli.cli import flags


@click.command(epilog=flags.example('eval "$(pfgd completion bash)"'))
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(ctx: click.Context, shell: str) -> None:
    """Print a script that makes a shell complete pfgd's commands."""
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer is not None
    print_result([completer(ctx.find_root().command, {}, "pfgd", "_PFGD_COMPLETE").source()])
