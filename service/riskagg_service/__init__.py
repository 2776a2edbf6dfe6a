"""The HTTP API, the readers of users' files, and the command line."""
