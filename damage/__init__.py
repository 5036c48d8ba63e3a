"""Cycles and loads to damage, life and risk."""

import lazy_loader

__all__ = [
    "AssessmentError",
    "BladeReliability",
    "BladeSection",
    "CrackGrowth",
    "Cycles",
    "Lognormal",
    "Normal",
    "RotorCreep",
    "SNCurve",
    "Weibull",
    "WeldRepair",
]

# Each name is imported on first use, so that a command loads only what it needs.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "assessments.blade_reliability": ["BladeReliability", "BladeSection"],
        "assessments.crack_growth": ["CrackGrowth"],
        "probability.distributions": ["Lognormal", "Normal", "Weibull"],
        "errors": ["AssessmentError"],
        "histogram": ["Cycles"],
        "assessments.rotor_creep": ["RotorCreep"],
        "sn_curve": ["SNCurve"],
        "assessments.weld_repair": ["WeldRepair"],
    },
)
