"""Small helpers that know nothing of channels, and the running of long jobs."""
