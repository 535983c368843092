"""`anisodiff compile`"""

import click

from anisodiff.cli import flags, messages
from anisodiff.cli.help import Command, Flag
from anisodiff.methods import METHODS


def _run(filters: tuple[str, ...], every_option: bool, quiet: bool) -> None:
    from anisodiff.pipeline.precompiling import cache_in_use, precompile, variants

    folder = cache_in_use()
    methods = [METHODS[name] for name in dict.fromkeys(filters or METHODS)]
    requests = [each for method in methods for each in variants(method, every_option=every_option)]
    with messages.progress_bar("Compiling", "runs", quiet) as tell:
        for done, request in enumerate(requests):
            tell(done, len(requests))
            precompile(request)
    if not quiet:
        messages.say(f"The kernels are in {folder}")


command = Command(
    "compile",
    callback=_run,
    params=[
        click.Argument(
            ["filters"], type=click.Choice(list(METHODS)), nargs=-1, metavar="[FILTER]..."
        ),
        Flag(
            ["every_option", "--all"],
            is_flag=True,
            help="Also each other model, scheme and diffusivity, one at a time. Takes minutes.",
        ),
        flags.quiet_flag(),
    ],
    help="""Compile the filters now, so that no first run has to.

    For building a container image or setting up a cluster. With no FILTER, all are compiled. The
    kernels serve this kind of processor only, and are kept under ANISODIFF_CACHE_DIR if it is set.
    """,
    epilog="anisodiff compile eed krissian",
)
