"""The subcommands of `wireless-sched` that this package owns."""
