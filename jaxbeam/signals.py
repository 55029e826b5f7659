"""The signals that ask a run to stop."""

import signal

# Schedulers send SIGUSR1 or SIGUSR2 ahead of a time limit. Windows has neither.
STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")
    if hasattr(signal, name)
]
