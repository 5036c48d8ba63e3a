"""`bladelife forecast`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.amend import OtherStore, settings_with_store
from monitor.cli.console import AsJson, ConfigArgument, out, print_json


def forecast(
    config: ConfigArgument,
    plan: Annotated[
        Path | None, typer.Option(metavar="PLAN.toml", help="How the machine is to be run.")
    ] = None,
    store: OtherStore = None,
    as_json: AsJson = False,
) -> None:
    """Give the stored points' lives for a planned duty. Safe while the daemon runs."""
    from monitor.cli.tables import forecast_table, plan_text
    from monitor.offline.forecast import forecast_store
    from monitor.settings.load import read_toml
    from monitor.settings.plan import Plan

    planned = read_toml(plan, Plan) if plan else Plan()
    result = forecast_store(settings_with_store(config, store), planned)
    if as_json:
        print_json(result)
    else:
        out.print(plan_text(planned), forecast_table(result))
