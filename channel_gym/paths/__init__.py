"""Where channel states come from: random spells, or a measured trace."""
