"""The configuration that a survey writes."""

import re
from collections.abc import Iterator
from typing import Any

from acquisition.units import worth
from monitor.errors import UserError
from monitor.offline.survey.channels import is_stress_or_strain
from monitor.offline.survey.findings import Findings, channel_of
from monitor.offline.survey.gauges import STEADY_SPEED, GaugeSurvey
from monitor.offline.survey.toml_values import as_toml
from monitor.settings.files import FileSettings
from monitor.settings.load import FILL_IN

SYNCHRONOUS_RPM = (1500.0, 1800.0, 3000.0, 3600.0)
COMMENT_COLUMN = 32
CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def configuration(findings: Findings, files: FileSettings) -> str:
    """As TOML, with `FILL_IN` for what no recording can tell."""
    live = [gauge for gauge in findings.gauges if gauge.state != "dead"]
    wheels = findings.wheels.toml.strip() if findings.wheels else ""
    if not live and not wheels:
        raise UserError("no live gauge and no wheel was found, so there is no configuration to write")
    tables = [
        [
            "# Written by `bladelife survey`. What no recording can tell is left for you, and nothing runs",
            "# until you have given it. Every key is described in docs/configuration.md.",
        ],
        _machine(findings),
        ["[store]", _key("path", "var", "where `run` keeps the damage; it needs a [source] too")],
        _files(files, live),
        _material(live),
        *map(_gauge, findings.gauges),
        [wheels],
    ]
    return "\n\n".join(filter(None, map("\n".join, tables))) + "\n"


def _key(key: str, value: Any, comment: str = "") -> str:
    line = f"{key} = {as_toml(value)}"
    return f"{line:{COMMENT_COLUMN - 1}} # {CONTROL.sub(' ', comment)}" if comment else line


def _machine(findings: Findings) -> Iterator[str]:
    yield "[machine]"
    yield _key("name", "TG1", "a store knows the machine by it, so choose it before the first")
    speed_rpm = findings.wheels and findings.wheels.speed_rpm
    if speed_rpm := speed_rpm or (findings.speeds_rpm and findings.speeds_rpm[1]):
        rated = [each for each in SYNCHRONOUS_RPM if abs(speed_rpm / each - 1) < STEADY_SPEED]
        rated_rpm = rated[0] if rated else float(f"{speed_rpm:.4g}")
        yield _key("rated_speed_rpm", rated_rpm, "as recorded: change it if the machine was not at speed")
    for quantity, unit in (("speed", "rpm"), ("load", "MW")):
        channel = channel_of(findings.process, quantity, unit)
        if channel and not channel.unit:
            name = as_toml(channel.name)
            yield f"# To use {name}, name it as {quantity}_channel and give it [files] units."
        elif channel and channel.name != quantity:
            yield _key(f"{quantity}_channel", channel.name)


def _files(files: FileSettings, gauges: list[GaugeSurvey]) -> list[str]:
    lines = [_key(key, value) for key, value in files.model_dump(exclude_defaults=True).items()]
    if any(gauge.rate_hz is None for gauge in gauges):
        lines.append(_key("sample_rate_hz", FILL_IN, "the recording does not give it"))
    return ["[files]", *lines] if lines else []


def _material(gauges: list[GaugeSurvey]) -> Iterator[str]:
    yield "[materials.steel]"
    yield _key("fatigue_limit_mpa", FILL_IN, "stress amplitude at the knee of the S-N curve")
    yield _key("knee_cycles", FILL_IN, "cycles at the knee")
    yield _key("exponent", FILL_IN, "of the S-N curve; it holds below the knee too, unless you add")
    yield " " * COMMENT_COLUMN + "# exponent_below_knee"
    if any(worth(gauge.unit, "strain") for gauge in gauges):
        yield _key("youngs_modulus_mpa", FILL_IN, "turns strain into stress")


def _gauge(gauge: GaugeSurvey) -> list[str]:
    lines = ["[[gauges]]", _key("name", gauge.channel), _key("material", "steel")]
    if gauge.state == "dead":
        return ["# Dead in the recording:", *(f"# {line}" for line in lines)]
    if is_stress_or_strain(gauge.unit):
        lines.append("# If the gauge is not at the critical point, add mpa_per_unit.")
    else:
        meaning = f"stress at the critical point for 1 {gauge.unit or 'unit'} of this channel"
        lines.append(_key("mpa_per_unit", FILL_IN, meaning))
    return lines + [f"# {CONTROL.sub(' ', line.strip())}" for line in gauge.summary()[1:]]
