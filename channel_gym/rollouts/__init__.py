"""Playing a policy on chosen stretches of channel paths, to measure what it earns."""
