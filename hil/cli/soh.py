"""`hil soh train` and `hil soh predict`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.logs import (
    ColumnOption,
    DischargeOption,
    LogOptions,
    SheetOption,
    SkipOption,
    log_options,
    say,
)
from hil.cli.options import TableOption
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.estimators.soh import CycleStep

soh_app = typer.Typer(
    help="Predict each discharge's capacity from the charge before it.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_LOG_HELP = "One cell's ageing log: CSV with step_index and kind, or NASA's .mat."


def read_steps(path: Path, options: LogOptions | None = None) -> list[CycleStep]:
    from hil.estimators.soh import CycleStep
    from hil.importers.logs.ageing import read_ageing_log

    say(f"Reading {path}")
    log = read_ageing_log(path, **options) if options else read_ageing_log(path)
    discharges = sum(step.kind == "discharge" for step in log.steps)
    for note in (f"{len(log.steps) - discharges} charges, {discharges} discharges", *log.notes):
        say(f"  {note}")
    return [CycleStep(**vars(step)) for step in log.steps]


@soh_app.command()
def train(
    log_files: Annotated[list[Path], typer.Argument(metavar="LOG...", help=_LOG_HELP)],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
    ],
    kind: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="default, or a published network, which needs the extra 'train': "
            "fnn30, cnn30, lstm30, fnn31, cnn31, lstm31.",
        ),
    ] = "default",
    cut_off_v: Annotated[
        float, typer.Option(metavar="V", help="The voltage that capacity is counted down to.")
    ] = 2.7,
    seed: Annotated[int, typer.Option(min=0, help="Seeds a published network's training.")] = 0,
    discharge: DischargeOption = None,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    skip_bad_rows: SkipOption = False,
) -> None:
    """Train a model on the ageing logs of one type of cell."""
    from hil.estimators import soh
    from hil.files import nearest
    from hil.report.progress import progress_bars

    if kind not in soh.KINDS:
        raise InputError(f"--kind is {kind!r}; {nearest(kind, soh.KINDS)}")
    if not 0.5 <= cut_off_v <= 4.5:
        raise InputError(f"--cut-off-v is {cut_off_v:g}; give one cell's volts, from 0.5 to 4.5")
    options = log_options(discharge, column, sheet, skip_bad_rows)
    cells = [read_steps(path, options) for path in log_files]
    say(f"Training {kind}")
    done, faults = {kind: 0.0}, []
    try:
        with progress_bars(lambda: done):
            model = soh.train(
                cells,
                kind=kind,
                cut_off_v=cut_off_v,
                seed=seed,
                on_progress=lambda share: done.update({kind: share}),
                on_fault=lambda n, fault: faults.append(f"{log_files[n]}: {fault}"),
            )
    finally:
        for fault in faults:
            say(f"warning: {fault}")
    trained_on = f"{model.trained_on} of {', '.join(path.name for path in log_files)}"
    soh.save_model(model.model_copy(update={"trained_on": trained_on}), output, inputs=log_files)
    error = f"RMS error on them {100 * model.error_share:.2f} %"
    say(f"Trained {kind} on {model.trained_on}; {error}. Wrote {output}", err=False)


@soh_app.command()
def predict(
    log_file: Annotated[Path, typer.Argument(metavar="LOG", help=_LOG_HELP)],
    output: TableOption,
    model_file: Annotated[
        Path | None,
        typer.Option(
            "--model",
            metavar="MODEL",
            help="A file from `hil soh train`; by default the model of NASA's 2 Ah cells.",
        ),
    ] = None,
    discharge: DischargeOption = None,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    skip_bad_rows: SkipOption = False,
) -> None:
    """Write a capacity for each discharge that has an earlier one and a charge since it."""
    from hil.estimators import soh
    from hil.files.table import write_csv

    model = soh.load_model(model_file) if model_file else soh.shipped_model()
    options = log_options(discharge, column, sheet, skip_bad_rows)
    found = soh.predict(model, read_steps(log_file, options))
    for warning in found.warnings:
        say(f"warning: {warning}")
    if not found.step_index.size:
        cause = "has no discharge to predict: one needs an earlier discharge and a charge since it"
        raise InputError.at(log_file, cause)
    write_csv(
        output,
        {
            "step_index": found.step_index,
            "capacity_ah": found.capacity_ah.round(6),
            "uncertainty_ah": found.uncertainty_ah.round(6),
            "suspect": found.suspect,
        },
        inputs=[log_file, *filter(None, [model_file])],
    )
    say(
        f"Predicted {found.step_index.size} discharges, {found.suspect.sum()} of them suspect. "
        f"The last: {found.capacity_ah[-1]:.3f} ± {found.uncertainty_ah[-1]:.3f} Ah. "
        f"Wrote {output}",
        err=False,
    )
