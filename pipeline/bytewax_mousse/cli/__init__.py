"""The `mousse` command: one module per subcommand, loaded by `app`."""
