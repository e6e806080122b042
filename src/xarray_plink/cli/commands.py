"""All commands. Each imports the library only when it runs, so that --help is instant."""

import click

from . import association, compiling, files, ld, merging, qc, relatedness, scores, structure


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="xarray-plink")
def commands() -> None:
    """Statistics on PLINK filesets, with PLINK's numbers and file formats.

    A FILESET is a .pgen or .bed file, its prefix, a .bgen, a glob, or a .vcz store; local or a URL.
    Several filesets with the same samples are read as one.
    """


for _module in (files, merging, ld, qc, relatedness, structure, scores, association, compiling):
    for _value in vars(_module).values():
        if isinstance(_value, click.Command):
            commands.add_command(_value)
