"""The `jaxroc` command. Nothing heavy is imported until its arguments have been read."""

from jaxroc._cli.entry import main as main
