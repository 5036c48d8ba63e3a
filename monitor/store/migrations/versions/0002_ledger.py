"""The ledger, and the loadings by operating state. The points' states are upgraded when next used."""

from alembic import op
from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary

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
