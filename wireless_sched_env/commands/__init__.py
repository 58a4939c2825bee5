"""The subcommands of `wireless-sched` that this package owns, and the options that all packages share."""
