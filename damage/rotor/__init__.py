"""The temperatures, stresses, creep and low-cycle fatigue of a rotor."""
