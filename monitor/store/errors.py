"""How a store fails."""

from monitor.errors import UserError


class StoreUnavailable(UserError):
    """The store cannot be used just now. It holds all of the failed commit or none, so try again."""


class StoreDamaged(UserError):
    def __init__(self, place: object, problem: str):
        super().__init__(
            f"{place}: the store is damaged ({problem}). It has been left as it is, since it is the only "
            "record of the life used. To recover, run `bladelife restore BACKUP STORE` with the latest "
            "backup, then replay any recordings made since."
        )
