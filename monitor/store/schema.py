"""The tables. Every change to them is a migration, and raises `REVISION`."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

REVISION = "0002"
LIVING = 0

metadata = MetaData()

machines = Table(
    "machines",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("time_ns", BigInteger),  # the data's time
    Column("commits", BigInteger, nullable=False),
    Column("written_ns", BigInteger, nullable=False),  # the wall clock at the last commit
    Column("replaced_ns", BigInteger),  # when a restore set this record aside
)

points = Table(
    "points",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("machine", ForeignKey("machines.id"), nullable=False),
    Column("name", Text, nullable=False),
    Column("life", Integer, nullable=False),  # LIVING, or 1, 2, ... in the order of retirement
    Column("number", Integer, nullable=False),  # its lasting place in the Modbus map
    Column("kind", Text, nullable=False),
    UniqueConstraint("machine", "name", "life"),
)

totals = Table(
    "totals",
    metadata,
    Column("point", ForeignKey("points.id"), primary_key=True, autoincrement=False),
    Column("residual_life_h", Double),  # this and the next repeat two figures, for ranking in SQL
    Column("life_used", Double),
    Column("checksum", BigInteger, nullable=False),
    Column("figures", Text, nullable=False),
    Column("constants", Text, nullable=False),
    Column("state", LargeBinary, nullable=False),
)

states = Table(
    "states",
    metadata,
    Column("machine", ForeignKey("machines.id"), primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("checksum", BigInteger, nullable=False),
    Column("state", LargeBinary, nullable=False),
)

trends = Table(
    "trends",
    metadata,
    Column("point", ForeignKey("points.id"), primary_key=True),
    Column("tier_s", Integer, primary_key=True),  # 0 as measured, or the span it was rolled up to
    Column("start_ns", BigInteger, primary_key=True),
    Column("duration_s", Double, nullable=False),
    Column("observed_s", Double, nullable=False),
    Column("unobserved_s", Double, nullable=False),
    Column("damage", Double, nullable=False),
    Column("cycles", Double, nullable=False),
    Column("amplitude_mpa", Double),
    Column("frequency_hz", Double),
    Column("speed_rpm", Double),
    Column("load_mw", Double),
    Column("faults", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

ledger = Table(
    "ledger",
    metadata,
    Column("point", ForeignKey("points.id"), primary_key=True),
    Column("tier_s", Integer, primary_key=True),  # 0 as measured, or the span that periods were merged to
    Column("page", BigInteger, primary_key=True),  # rises as pages are written
    Column("count", Integer, nullable=False),
    Column("checksum", BigInteger, nullable=False),
    Column("periods", LargeBinary, nullable=False),
)

loadings = Table(
    "loadings",
    metadata,
    Column("point", ForeignKey("points.id"), primary_key=True),
    Column("state", Integer, primary_key=True),  # an operating state
    Column("checksum", BigInteger, nullable=False),
    Column("loading", LargeBinary, nullable=False),
)

spectra = Table(
    "spectra",
    metadata,
    Column("point", ForeignKey("points.id"), primary_key=True),
    Column("time_ns", BigInteger, primary_key=True),
    Column("transient", Integer, nullable=False),  # 1 if taken because the speed had changed
    Column("epoch", Integer, nullable=False),  # how many corrections the machine had had
    Column("rate_hz", Double, nullable=False),
    Column("size", Integer, nullable=False),
    Column("speed_rpm", Double),
    Column("peak_mpa", Double, nullable=False),
    Column("checksum", BigInteger, nullable=False),
    Column("amplitudes", LargeBinary, nullable=False),
    Index("spectra_by_series", "point", "transient"),
)

waveforms = Table(
    "waveforms",
    metadata,
    Column("point", ForeignKey("points.id"), primary_key=True, autoincrement=False),
    Column("start_ns", BigInteger, nullable=False),
    Column("epoch", Integer, nullable=False),
    Column("rate_hz", Double, nullable=False),
    Column("speed_rpm", Double),
    Column("checksum", BigInteger, nullable=False),
    Column("samples", LargeBinary, nullable=False),
)

operating = Table(
    "operating",
    metadata,
    Column("point", ForeignKey("points.id"), primary_key=True),
    Column("speed_rpm", Integer, primary_key=True),
    Column("load_mw", Integer, primary_key=True),
    Column("observed_s", Double, nullable=False),
    Column("damage", Double, nullable=False),
    sqlite_with_rowid=False,
)

events = Table(
    "events",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("machine", ForeignKey("machines.id"), nullable=False),
    Column("time_ns", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("detail", Text, nullable=False),
    Index("events_by_time", "machine", "time_ns"),
    Index("events_by_kind", "machine", "kind", "time_ns"),
)
