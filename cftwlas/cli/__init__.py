"""The `cftwlas` command. `arguments` says what each subcommand takes, and its module runs it."""

# Exit codes.
NO_RESULT = 1  # no position, no map or no recording
BAD_INPUT = 2
SIGNALLED = 128  # plus the signal's number, as shells report it
