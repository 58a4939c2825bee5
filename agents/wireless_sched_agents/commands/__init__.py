"""The subcommands of `wireless-sched` that train."""
