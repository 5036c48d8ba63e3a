"""`bladelife inspected`."""

from typing import Annotated

import typer

from monitor.cli.amend import OtherStore, Why, settings_with_store
from monitor.cli.console import ConfigArgument, out
from monitor.errors import UserError


def inspected(
    config: ConfigArgument,
    crack: Annotated[str, typer.Argument(help="The crack's name.")],
    depth_mm: Annotated[
        float, typer.Option(help="The depth found, or the depth that could have been missed.")
    ],
    sd_mm: Annotated[
        float | None, typer.Option(help="Its standard deviation, if not the configured one.")
    ] = None,
    why: Why = "",
    store: OtherStore = None,
) -> None:
    """A crack was inspected: carry on from the depth that was measured."""
    from monitor.offline.amend import amending
    from monitor.points.crack.point import CrackPoint
    from monitor.records.events import audit

    settings = settings_with_store(config, store)
    with amending(settings) as (_, pipeline):
        point = pipeline.points.get(crack)
        if not isinstance(point, CrackPoint):
            known = ", ".join(each.name for each in settings.cracks) or "none"
            raise UserError(f"{config}: there is no crack {crack!r}; there are {known}")
        [before] = [each.figures for each in pipeline.checkpoint().points if each.id == crack]
        detail = point.inspected(before, depth_mm, sd_mm, pipeline.time_ns or 0)
        message = f"inspected: {depth_mm:g} mm deep, where {detail['predicted_mm']:.4g} mm was predicted"
        pipeline.events.append(audit(crack, message + (why and f": {why}"), **detail))
    out.print(f"{crack}: {message}", soft_wrap=True)
