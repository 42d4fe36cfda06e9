"""The `qimpute` command."""
