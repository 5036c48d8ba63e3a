"""The application: settings, pipeline, daemon, alarms, store and interfaces."""

import lazy_loader

__all__ = ["Client", "UserError", "load_settings", "replay_files"]

# Each name is imported on first use, so that a command loads only what it needs.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "client": ["Client"],
        "errors": ["UserError"],
        "offline.replay": ["replay_files"],
        "settings.load": ["load_settings"],
    },
)
