"""The command line. Each module named in `main.COMMANDS` holds the command of its name."""
