"""The `riskagg` command."""
