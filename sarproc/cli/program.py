"""The commands and their options. Each imports what it needs when it runs, so `--help` is quick."""

import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sarproc import __version__
from sarproc.base.errors import SarprocError, describe
from sarproc.base.machine import tune_process
from sarproc.cli import console
from sarproc.stages import STAGES

if TYPE_CHECKING:
    from sarproc.products.product import Product

_PATH = click.Path(path_type=Path)
_Decorator = Callable[[Any], Any]
_json: _Decorator = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
_overwrite: _Decorator = click.option("--overwrite", is_flag=True, help="Replace what sarproc wrote there before.")
_orbit: _Decorator = click.option(
    "--orbit", type=_PATH, metavar="FILE", help="The orbit file, if the raw file lacks one."
)
_settings: _Decorator = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a config key, such as geocoding.spacing_m=25.",
)


def main() -> None:
    """Run the `sarproc` program. This never returns."""
    # The matrices are tiny, and BLAS's idle threads would spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["PROJ_NETWORK"] = "OFF"  # conda switches it on, and PROJ would then fetch grids.
    tune_process()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # A scheduler's stop then cleans up as Ctrl-C does.
    commands(prog_name="sarproc")


def _output(**options: Any) -> _Decorator:
    return click.option("--output", "-o", type=_PATH, metavar="DIR", **options)


def _command(example: str) -> _Decorator:
    """Declare a command whose help ends with an example. Its \\b keeps click from wrapping that."""
    return commands.command(epilog=f"\b\nExample:\n  sarproc {example}")


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Every failure becomes one message and an exit status."""
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            click.echo("error: interrupted; nothing unfinished was kept", err=True)
            ctx.exit(130)
        except Exception as error:
            if os.environ.get("SARPROC_DEBUG"):
                raise
            click.echo(f"error: {describe(error)}", err=True)
            ctx.exit(error.exit_status if isinstance(error, SarprocError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="sarproc")
def commands() -> None:
    """Focus raw stripmap SAR echoes into a complex image and a map.

    To see it work, type `sarproc demo`. For a file of your own, begin with `sarproc init`.

    The exit status is 0 when done, 1 for bad data or a failed run, and 2 for bad usage or a bad config.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    console.show_log()


@_command("demo --output my-demo")
@_output(default=Path("sarproc-demo"), show_default=True, help="Write the folders raw and product here.")
@_overwrite
def demo(output: Path, overwrite: bool) -> None:
    """Simulate a Seasat scene and process it."""
    import sarproc
    from sarproc.simulation.simulate import DEMO_SCENE, simulate

    with console.progress() as progress:
        config = simulate(DEMO_SCENE, output / "raw", overwrite, progress)
        product = sarproc.run(config, output / "product", overwrite=overwrite, progress=progress)
    _show_summary(product, err=False)
    click.echo(f"The raw data and their config are in {config.parent}")


def _show_summary(product: "Product", err: bool) -> None:
    from sarproc.products.summary import files_to_open, headlines

    rows = [*headlines(product.findings), *files_to_open(product.path, product.report["files"])]
    click.echo("\n" + "\n".join(f"{title}: {text}" for title, text in rows), err=err)


@_command("run my.yaml --output my-product --set geocoding.spacing_m=25")
@click.argument("config", type=_PATH)
@_output(help="Write the product here, and not to output.directory.")
@_settings
@click.option("--until", type=click.Choice(STAGES), help="Stop after this stage.")
@click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help="Use so many threads.")
@_overwrite
def run(config: Path, settings: tuple[str, ...], **options: Any) -> None:
    """Process the raw file that CONFIG names."""
    import sarproc
    from sarproc.config.loading import parse_settings
    from sarproc.pipeline.run import read_config

    loaded = read_config(config, parse_settings(settings))
    with console.progress() as progress:
        product = sarproc.run(loaded, **options, progress=progress)
    _show_summary(product, err=True)
    click.echo(product.path)


@_command("init raw/swath.dat --orbit raw/orbit.ebf > my.yaml")
@click.argument("raw", type=_PATH)
@_orbit
@click.option("--dem", type=_PATH, metavar="FILE", help="The DEM to map on, such as `sarproc dem` writes.")
def init(raw: Path, orbit: Path | None, dem: Path | None) -> None:
    """Print a commented config for a raw file."""
    from sarproc.cli.describing import starting_config

    click.echo(starting_config(raw, orbit, dem).encode(errors="replace"), nl=False)


@_command("dem scene.zip --output dem.tif")
@click.argument("raw", type=_PATH, nargs=-1)
@_orbit
@click.option("--bounds", type=float, nargs=4, metavar="W S E N", help="Cover only this area, in degrees.")
@click.option("--source", metavar="MIRROR", help="Take the tiles from this folder or address.")
@click.option("--output", "-o", type=_PATH, required=True, metavar="FILE", help="Write the GeoTIFF here.")
@_overwrite
def dem(source: str | None, output: Path, overwrite: bool, **where: Any) -> None:
    """Download the Copernicus DEM under the scenes, as one file."""
    from sarproc.cli.describing import ground_of
    from sarproc.products.publishing import publishing_files
    from sarproc.readers.terrain.copernicus import is_our_dem, write_dem

    inputs = [*where["raw"], *filter(None, [where["orbit"]])]
    with console.progress() as progress, publishing_files([output], is_our_dem, overwrite, inputs) as folder:
        write_dem(ground_of(**where), source, folder / output.name, progress)
    click.echo(output)


@_command("info my-product")
@click.argument("file", type=_PATH)
@_orbit
@_json
def info(file: Path, orbit: Path | None, as_json: bool) -> None:
    """Describe a raw file, an orbit or a product."""
    from sarproc.cli import describing

    facts, rows = describing.describe(file, orbit)
    if as_json:
        console.show_json(facts)
    else:
        console.show_table(rows)


@_command("simulate configs/scene-targets.yaml --output scene")
@click.argument("scene", type=_PATH)
@_output(required=True, help="Write the raw files, their truth and a config here.")
@_overwrite
def simulate(scene: Path, output: Path, overwrite: bool) -> None:
    """Make raw files from a YAML scene."""
    from sarproc.simulation import simulate as simulator

    with console.progress() as progress:
        click.echo(simulator.simulate(scene, output, overwrite, progress))


@_command("locate my-product --lonlat -32.0 44.0")
@click.argument("product", type=_PATH)
@click.option("--pixel", type=(float, float), metavar="LINE SAMPLE", help="A pixel of slc.h5, counted from 0.")
@click.option("--lonlat", type=(float, float), metavar="LON LAT", help="A place on the ground, in degrees.")
@click.option(
    "--height",
    type=click.FloatRange(-1000, 20_000),
    metavar="M",
    help="Its height above the ellipsoid. The default is the height focused for.",
)
@click.option("--csv", "as_csv", is_flag=True, help="Print a control point: true at --lonlat, and seen at --pixel.")
@_json
def locate(**options: Any) -> None:
    """Turn a pixel into a ground position, or back."""
    from sarproc.cli.measuring import locate_point

    locate_point(**options)


@_command("assess my-product --targets raw/targets.csv")
@click.argument("product", type=_PATH)
@click.option("--targets", type=_PATH, required=True, metavar="CSV", help="name,longitude_deg,latitude_deg,height_m")
@click.option("--limits", type=_PATH, metavar="YAML", help="Exit with 1 if a figure is past its limit.")
@click.option("--plot", type=_PATH, metavar="PNG", help="Draw the responses and location errors.")
@_overwrite
@_json
def assess(**options: Any) -> None:
    """Measure point targets: position, widths, sidelobes, phase."""
    from sarproc.cli.measuring import assess_product

    assess_product(**options)


@_command("export my-product --format gmtsar --output gmtsar")
@click.argument("product", type=_PATH)
@click.option("--format", "to", type=click.Choice(["gmtsar", "sicd"]), required=True, help="The format to write.")
@_output(required=True, help="Write the files here, named after the product. It may hold others.")
@click.option(
    "--scale",
    type=click.FloatRange(1e-30, 1e30),
    metavar="FACTOR",
    help="Multiplies the pixels before they are rounded for GMTSAR. By default they fill its 16 bits.",
)
@click.option(
    "--centroid-hz",
    type=click.FloatRange(-1e5, 1e5),
    metavar="HZ",
    help="Takes this Doppler centroid out of the pixels for GMTSAR. Give the same for all passes.",
)
@_overwrite
def export(product: Path, to: str, output: Path, overwrite: bool, **options: float | None) -> None:
    """Write the complex image for GMTSAR, or as a SICD."""
    from sarproc.products.export.exporting import export

    with console.progress() as progress:
        files = export(product, to, output, overwrite, progress, **options)
    click.echo("\n".join(map(str, files)))


@_command("decode telemetry.bin --output swaths")
@click.argument("telemetry", type=_PATH)
@_output(required=True, help="Write a .dat and a .hdr for each take here.")
@_overwrite
@_json
def decode(telemetry: Path, output: Path, overwrite: bool, as_json: bool) -> None:
    """Turn Seasat telemetry into swath files."""
    from sarproc.pipeline.decoding import decode_file

    with console.progress() as progress:
        summary = decode_file(telemetry, output, overwrite, progress)
    if as_json:
        console.show_json(summary)
    else:
        takes = [(output / take["file"], f"{take['lines']} lines") for take in summary["takes"]]
        console.show_table([*takes, *summary["counts"].items()])


def _many_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments and options that `batch` and `stack` share."""
    jobs_help = "Process at most so many files at a time. The default is one a core."
    memory_help = (
        "The memory for all jobs together. The default is the config's, if it sets one, or half the machine's."
    )
    for option in (
        _json,
        _overwrite,
        click.option("--scheduler", metavar="ADDRESS", help="Run the jobs on this Dask cluster."),
        click.option("--memory-gb", type=click.FloatRange(0.6), metavar="GB", help=memory_help),
        click.option("--jobs", type=click.IntRange(1), metavar="N", help=jobs_help),
        _settings,
        _output(required=True, help="Write the products here, with a summary and index.html."),
        click.argument("raw", type=_PATH, nargs=-1, required=True),
        click.argument("config", type=_PATH),
    ):
        command = option(command)
    return command


@_command("batch my.yaml downloads/*.zip --output products")
@_many_files
def batch(**options: Any) -> None:
    """Process many raw files with one config."""
    from sarproc.pipeline.batch.running import run_batch

    _run_many(run_batch, "jobs", **options)


@_command("stack my.yaml passes/*.zip --output stack")
@_many_files
def stack(**options: Any) -> None:
    """Make passes over one place ready for InSAR. The first is the reference."""
    from sarproc.pipeline.stack.running import run_stack

    _run_many(run_stack, "passes", **options)


def _run_many(work: Callable[..., dict[str, Any]], key: str, output: Path, overwrite: bool, **options: Any) -> None:
    from sarproc.config.loading import parse_settings
    from sarproc.pipeline.batch.running import configs_of
    from sarproc.pipeline.batch.workers import Workers

    configs = configs_of(options["config"], parse_settings(options["settings"]), options["raw"])
    workers = Workers(options["jobs"], options["memory_gb"], options["scheduler"])
    with console.progress() as progress:
        summary = work(configs, output, workers, overwrite, progress)
    if options["as_json"]:
        console.show_json(summary)
    else:
        console.show_outcomes(summary[key])
        click.echo(f"Open {output / 'index.html'} in a browser")
    if summary["failed"]:
        raise SarprocError(f"{summary['failed']} of {len(summary[key])} inputs failed")
    if summary["kept"]:
        raise SarprocError(f"{summary['kept']} of {len(summary[key])} products were made with another config")
