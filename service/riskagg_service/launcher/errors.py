"""Why a service could not start."""


class StartupError(Exception):
    """The message is for the operator, and says what to change."""
