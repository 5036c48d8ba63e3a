"""From a `[source]` table to its source."""

import logging

from acquisition.block import Source
from acquisition.files.undated import with_places
from acquisition.units import pressure_doubt
from monitor.errors import UserError
from monitor.pipeline.pipeline import Pipeline
from monitor.settings.root import Settings
from monitor.settings.serve import parse_address
from monitor.settings.sources import SourceSettings

log = logging.getLogger(__name__)


def open_source(source: SourceSettings, settings: Settings, pipeline: Pipeline, name: str) -> Source:
    """It carries on from where the pipeline has got to."""
    try:
        cursor = with_places(pipeline.cursors.get(name), pipeline.cursors.values())
        return _open(source, settings, pipeline, name, cursor)
    except ModuleNotFoundError as error:
        raise UserError(
            f'source: {source.kind} needs {error.name}: pip install "bladelife[{source.kind}]"'
        ) from error


def _open(
    source: SourceSettings, settings: Settings, pipeline: Pipeline, name: str, cursor: str | None
) -> Source:
    """Each kind is imported only here, as its package may not be installed."""
    alone, names, after_ns = len(settings.sources) == 1, settings.channels().names, pipeline.undated_ns
    match source.kind:
        case "replay":
            from monitor.sources.files import open_recordings

            stream = open_recordings([source.path], settings, cursor, after_ns, source.speed, complete=alone)
            stream.counted = pipeline.has_counted()
            return stream
        case "simulator":
            from acquisition.simulators.turbine import TurbineSource
            from monitor.sources.simulation import turbine_for

            turbine = turbine_for(settings, source.seed, source.shrouded, source.flutter)
            return TurbineSource(turbine, source.speed, pipeline.time_ns or 0)
        case "folder":
            from acquisition.live.folder import FolderSource

            options = settings.file_options()
            return FolderSource(
                source.path, source.pattern, source.settle_s, options, names, cursor, after_ns
            )
        case "zeromq":
            from acquisition.live.zeromq import ZeromqSource

            keys = (
                (source.secret_key, source.allowed_clients)
                if source.secret_key and source.allowed_clients
                else None
            )
            return ZeromqSource(f"tcp://{parse_address('query', source.endpoint)}", names, keys)
        case "nidaqmx":
            from acquisition.live.nidaqmx import NidaqmxSource

            strain, voltage = [dict(each) for each in source.strain], [dict(each) for each in source.voltage]
            given = {each["name"] for each in strain + voltage}
            if alone and (missing := settings.channels().sampled - given):
                raise UserError(
                    f"source: no input is named {min(missing)!r}; there are {', '.join(sorted(given))}"
                )
            owner = f"{settings.machine.name} {name}"
            return NidaqmxSource(source.sample_rate_hz, strain, voltage, source.grpc, owner)
        case "opcua":
            from acquisition.live.opcua import Login, OpcuaSource

            ours, key, theirs = source.certificate, source.private_key, source.server_certificate
            password, key_password = (
                secret.get_secret_value() if secret else None
                for secret in (source.password, source.private_key_password)
            )
            certificates = (ours, key, theirs) if ours and key and theirs else None
            login = Login(source.user, password, certificates, key_password)
            nodes = {value.name: (value.node, value.unit) for value in source.values}
            for value in source.values:
                if doubt := pressure_doubt(value.name, value.unit):
                    log.warning("source: %s", doubt)
            return OpcuaSource(source.endpoint, nodes, source.period_s, login)
