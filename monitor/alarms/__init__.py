"""What is wrong now, and the alarms that follow from it."""
