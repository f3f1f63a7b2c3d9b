"""gr-phasenoise register"""

import click

from . import companion


@click.command()
@click.option("--remove", is_flag=True, help="Take the blocks out again.")
def register(remove: bool) -> None:
    """Make GNU Radio Companion find the blocks, however it is started."""
    settings = companion.set_registered(not remove)
    click.echo(f"{'Removed from' if remove else 'Added to'} {settings}: {companion.our_blocks()}")
