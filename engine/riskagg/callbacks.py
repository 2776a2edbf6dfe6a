"""How long work stays in touch with whoever runs it. Either call raises to stop the work."""

from collections.abc import Callable

# Called between blocks with the share of the chunk that is done.
Progress = Callable[[float], None]
# Called where the share that is done is not known.
Heartbeat = Callable[[], None]
