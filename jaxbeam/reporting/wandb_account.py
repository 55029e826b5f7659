"""The user's W&B set-up, as wandb itself reads it from its files and the environment."""

import http.client
import os
import ssl
import threading
import urllib.error
import urllib.request
from typing import Any

from jaxbeam.errors import InputError

_REACH_SECONDS = 4


def import_wandb() -> Any:
    """With its error reports off, unless the user has turned them on."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb  # slow to import

    return wandb


def wandb_settings() -> Any:
    """With `base_url`, `mode`, `project`, `entity`, `run_group` and `run_name`."""
    wandb = import_wandb()
    return wandb.setup(wandb.Settings(silent=True)).settings


def logged_in() -> bool:
    """Whether wandb has credentials for its server. Nothing is sent, and nobody is prompted."""
    host = wandb_settings().base_url
    from wandb.errors import AuthenticationError
    from wandb.sdk.lib import wbauth  # `wandb.login` would also rewrite the user's settings

    try:
        found = wbauth.authenticate_session(
            host=host, source="jaxbeam", prompt=False, update_session=False
        )
    except AuthenticationError as error:
        raise InputError(f"the W&B credentials cannot be used: {error}") from None
    return found is not None


def server_answers() -> bool:
    """A quick look, because wandb retries for minutes. The thread bounds a stalled DNS."""
    settings, answered = wandb_settings(), threading.Event()
    own = {"http": settings.http_proxy, "https": settings.https_proxy}
    proxies = urllib.request.getproxies() | {kind: url for kind, url in own.items() if url}

    def ask() -> None:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler(proxies), _NoRedirects)
        try:
            opener.open(settings.base_url, timeout=_REACH_SECONDS).close()
        except urllib.error.HTTPError:
            pass  # any status shows that the server is there
        except (OSError, ValueError, http.client.HTTPException) as error:
            # So does a certificate. Whether to trust it is for wandb, which has its own roots.
            if not isinstance(getattr(error, "reason", error), ssl.SSLCertVerificationError):
                return
        answered.set()

    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(_REACH_SECONDS)
    return answered.is_set()


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A sign-in page elsewhere may be out of reach when the server is not."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None
