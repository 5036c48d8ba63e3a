"""The temperatures, stresses and creep of a rotor."""
