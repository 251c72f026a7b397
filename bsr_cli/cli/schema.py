"""bsr schema"""

import json

import click

from bsr_cli.cli.terminal import show


@click.command()
def schema() -> None:
    """Print the JSON Schema of experiment configs, for editors.

    \b
    Example:
      bsr schema > configs/schema.json
    """
    from bsr_cli.config.schema import config_schema

    show(json.dumps(config_schema(), indent=1))
