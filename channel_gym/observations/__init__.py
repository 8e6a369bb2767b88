"""What stands where in an observation."""
