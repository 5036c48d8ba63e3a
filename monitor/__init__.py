"""The application: settings, pipeline, daemon, alarms, store and interfaces."""

import lazy_loader

__all__ = [
    "BladelifeError",
    "Client",
    "Settings",
    "UserError",
    "load_settings",
    "read_file",
    "read_store",
    "replay_files",
]

# Each name is imported on first use, so that a command loads only what it needs.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "client": ["Client"],
        "errors": ["BladelifeError", "UserError"],
        "offline.library": ["read_file", "read_store"],
        "settings.root": ["Settings"],
        "offline.replay": ["replay_files"],
        "settings.load": ["load_settings"],
    },
)
