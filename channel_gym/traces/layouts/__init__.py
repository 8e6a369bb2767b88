"""From the columns of a sheet to the samples of channels, with a module for each layout."""
