"""The first schema."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, ForeignKey, Integer, LargeBinary, Text, UniqueConstraint

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "machines",
        Column("id", Integer, primary_key=True),
        Column("name", Text, nullable=False, unique=True),
        Column("time_ns", BigInteger),
        *_required(BigInteger, "commits", "written_ns"),
        Column("replaced_ns", BigInteger),
    )
    op.create_table(
        "points",
        Column("id", Integer, primary_key=True),
        Column("machine", Integer, ForeignKey("machines.id"), nullable=False),
        *_required(Text, "name"),
        *_required(Integer, "life", "number"),
        *_required(Text, "kind"),
        UniqueConstraint("machine", "name", "life"),
    )
    op.create_table(
        "totals",
        Column("point", Integer, ForeignKey("points.id"), primary_key=True, autoincrement=False),
        Column("residual_life_h", Double),
        Column("life_used", Double),
        *_required(BigInteger, "checksum"),
        *_required(Text, "figures", "constants"),
        *_required(LargeBinary, "state"),
    )
    op.create_table(
        "states",
        Column("machine", Integer, ForeignKey("machines.id"), primary_key=True),
        Column("owner", Text, primary_key=True),
        *_required(BigInteger, "checksum"),
        *_required(LargeBinary, "state"),
    )
    op.create_table(
        "trends",
        Column("point", Integer, ForeignKey("points.id"), primary_key=True),
        Column("tier_s", Integer, primary_key=True),
        Column("start_ns", BigInteger, primary_key=True),
        *_required(Double, "duration_s", "observed_s", "unobserved_s", "damage", "cycles"),
        *(Column(name, Double) for name in ("amplitude_mpa", "frequency_hz", "speed_rpm", "load_mw")),
        *_required(BigInteger, "faults"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "operating",
        Column("point", Integer, ForeignKey("points.id"), primary_key=True),
        Column("speed_rpm", Integer, primary_key=True),
        Column("load_mw", Integer, primary_key=True),
        *_required(Double, "observed_s", "damage"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "events",
        Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
        Column("machine", Integer, ForeignKey("machines.id"), nullable=False),
        *_required(BigInteger, "time_ns"),
        *_required(Text, "kind", "subject", "message", "detail"),
    )
    op.create_index("events_by_time", "events", ["machine", "time_ns"])
    op.create_index("events_by_kind", "events", ["machine", "kind", "time_ns"])


def _required(kind: type, *names: str) -> list[Column]:
    return [Column(name, kind, nullable=False) for name in names]
