"""The ledger, the loadings and the gauges' signals. The points' states are upgraded when next used."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, ForeignKey, Integer, LargeBinary

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "ledger",
        Column("point", Integer, ForeignKey("points.id"), primary_key=True),
        Column("tier_s", Integer, primary_key=True),
        Column("page", BigInteger, primary_key=True),
        Column("count", Integer, nullable=False),
        Column("checksum", BigInteger, nullable=False),
        Column("periods", LargeBinary, nullable=False),
    )
    op.create_table(
        "loadings",
        Column("point", Integer, ForeignKey("points.id"), primary_key=True),
        Column("state", Integer, primary_key=True),
        Column("checksum", BigInteger, nullable=False),
        Column("loading", LargeBinary, nullable=False),
    )
    op.create_table(
        "spectra",
        Column("point", Integer, ForeignKey("points.id"), primary_key=True),
        Column("time_ns", BigInteger, primary_key=True),
        Column("transient", Integer, nullable=False),
        Column("epoch", Integer, nullable=False),
        Column("rate_hz", Double, nullable=False),
        Column("size", Integer, nullable=False),
        Column("speed_rpm", Double),
        Column("peak_mpa", Double, nullable=False),
        Column("checksum", BigInteger, nullable=False),
        Column("amplitudes", LargeBinary, nullable=False),
    )
    op.create_index("spectra_by_series", "spectra", ["point", "transient"])
    op.create_table(
        "waveforms",
        Column("point", Integer, ForeignKey("points.id"), primary_key=True, autoincrement=False),
        Column("start_ns", BigInteger, nullable=False),
        Column("epoch", Integer, nullable=False),
        Column("rate_hz", Double, nullable=False),
        Column("speed_rpm", Double),
        Column("checksum", BigInteger, nullable=False),
        Column("samples", LargeBinary, nullable=False),
    )
