"""The `anisodiff` command, and the list of its subcommands."""

from importlib import import_module
from typing import Any

import click

from anisodiff.cli.help import Catalogue
from anisodiff.core.errors import AnisodiffError, ParameterError
from anisodiff.core.version import __version__


class _App(Catalogue):
    # Each is a module here with a `command`.
    tools = ("info", "mask", "compare", "phantom", "batch", "compile")

    def make(self, name: str) -> click.Command:
        if name in self.tools:
            command: click.Command = import_module(f"anisodiff.cli.{name}").command
            return command
        from anisodiff.cli.filters import filter_command

        return filter_command(name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except AnisodiffError as error:
            from anisodiff.cli.messages import printable

            failure = _WrongUsage if isinstance(error, ParameterError) else click.ClickException
            raise failure(printable(str(error))) from error


class _WrongUsage(click.ClickException):
    exit_code = 2


app = _App(
    "anisodiff",
    help="""Remove noise from MRI and angiography volumes by anisotropic diffusion.

    A filter reads NIfTI, DICOM, NRRD, MetaImage or MGZ, and chooses its own parameters from the
    scan. Run "anisodiff COMMAND --help" for a command's options.
    """,
    epilog="anisodiff krissian tof_dicom/ -o out/tof.nii.gz --iso vessels --mesh stl --preview",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
click.version_option(__version__, prog_name="anisodiff", message="%(prog)s %(version)s")(app)
