"""From the cycles that have been seen to the rate of damage that is to be expected."""
