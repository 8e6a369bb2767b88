"""Pictures of the recent past of one environment."""
