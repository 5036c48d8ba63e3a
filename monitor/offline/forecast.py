"""The lives of a store's points, were the machine run to a plan. The store is only read."""

from monitor.errors import UserError
from monitor.pipeline.forecast.life import with_forecasts
from monitor.pipeline.pipeline import Pipeline
from monitor.pipeline.reconcile import resume
from monitor.records.values import Json
from monitor.records.wheels import life_result
from monitor.settings.plan import Plan
from monitor.settings.root import Settings
from monitor.store.reader import StoreReader


def forecast_store(settings: Settings, plan: Plan) -> Json:
    if settings.store is None:
        raise UserError("there is no store to forecast from: add [store] with its path, or give --store")
    pipeline = Pipeline(settings)
    resume(pipeline, StoreReader(settings.store.location, settings.machine.name).record())
    points = with_forecasts(pipeline.checkpoint(), settings, plan).points
    return life_result(settings.machine.name, [point.figures for point in points])
