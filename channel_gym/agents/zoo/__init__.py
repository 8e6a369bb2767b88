"""One module for each of rl_zoo3's `--algo` names, to pass as `--conf-file`."""
