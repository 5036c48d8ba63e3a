"""Process values that cannot be true together. The load is believed, since that costs more life."""

import numpy as np

from monitor.points.conditions import LOADED_MW

# No steam is colder than the condenser, and no large load is taken while the rotor is brittle.
COLDEST_AT_MW, COLDEST_C = (LOADED_MW, 100.0), (40.0, 200.0)
STEAMING_MPA, AT_SPEED = 2.0, 0.95  # where the load is unknown, these two say that steam flows
LEAST_MPA_PER_MW = 0.001  # a quarter of what the largest intermediate-pressure turbines have
SLOWEST_UNDER_LOAD = 0.65  # of rated speed: even a drive of variable speed runs faster
NO_STEAM_MPA, LONGEST_IDLING_NS = 0.15, 4 * 3600 * 10**9  # the atmosphere; longer than a soak at rated speed
HOTTER_CASING_K = 25.0  # its outside is normally the colder, by more than the steam's usual dips


def too_cold(
    temperature_c: np.ndarray, load_mw: np.ndarray, pressure_mpa: np.ndarray, speed_share: np.ndarray
) -> np.ndarray:
    steaming = np.isnan(load_mw) & (pressure_mpa > STEAMING_MPA) & (speed_share > AT_SPEED)
    coldest_c = np.interp(np.nan_to_num(load_mw), COLDEST_AT_MW, COLDEST_C)
    return ((load_mw > LOADED_MW) | steaming) & (temperature_c < coldest_c)


def not_driven(load_mw: np.ndarray, pressure_mpa: np.ndarray, speed_share: np.ndarray) -> np.ndarray:
    """Load without pressure or speed. It looks so in a trip too, until the load is read again."""
    lacking = (pressure_mpa < LEAST_MPA_PER_MW * load_mw) | (speed_share < SLOWEST_UNDER_LOAD)
    return (load_mw > LOADED_MW) & lacking


def without_steam(load_mw: np.ndarray, pressure_mpa: np.ndarray, speed_share: np.ndarray) -> np.ndarray:
    """Rated speed with nothing to keep it up. It looks so for a while before a machine is loaded, too."""
    return (speed_share > AT_SPEED) & (np.abs(load_mw) < LOADED_MW) & (pressure_mpa < NO_STEAM_MPA)


def lasting(found: np.ndarray, ends_ns: np.ndarray, since_ns: np.ndarray, least_ns: int) -> np.ndarray:
    """The rows in which something has been `found` for so long. `since_ns[0]` carries on; 0 is not found."""
    begins = found & ~np.append(0 < since_ns[0] <= ends_ns[0], found[:-1])
    began_ns = np.append(since_ns, ends_ns[begins])[begins.cumsum()]
    since_ns[0] = began_ns[-1] * found[-1]
    return found & (ends_ns - began_ns >= least_ns)
