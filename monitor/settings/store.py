"""`[store]`: a folder, or a PostgreSQL database that several machines may share."""

from pathlib import Path
from typing import Self

from pydantic import SecretStr, model_validator

from monitor.settings.section import LocalPath, Section


class StoreSettings(Section):
    path: LocalPath | None = None
    url: SecretStr | None = None

    @model_validator(mode="after")
    def _names_one_place(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise ValueError("give either path (a folder) or url (a PostgreSQL database)")
        if self.url is not None and not self.url.get_secret_value().startswith("postgres"):
            raise ValueError("url should read postgresql://USER@HOST/DATABASE; for a folder, give path")
        return self

    @property
    def location(self) -> Path | str:
        """What `Store` and `StoreReader` take. A URL may hold a password: never print it."""
        return self.url.get_secret_value() if self.url else Path(self.path or "")
