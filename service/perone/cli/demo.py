"""`perone demo`."""

import os
import signal
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from perone.cli.reaching import Pace, Token, connect


def demo(
    keep_running: Annotated[
        bool, Option("--keep-running", help="Leave the service up until Ctrl-C.")
    ] = False,
    port: Annotated[int, Option(min=0, max=65535, help="The service's port; 0 picks one.")] = 0,
    url: Annotated[str | None, Option(help="Feed this service instead of starting one.")] = None,
    token: Token = None,
    pace: Pace = 0,
) -> None:
    """Steer made-up networks, and run a trial on one. There is nothing to download or configure."""
    from perone.cli.child import child_service
    from perone.cli.demo_networks import RADIO_ID, TRIAL_ID, play

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Either signal stops the child.
    os.environ["no_proxy"] = "127.0.0.1"
    with ExitStack() as stack:
        service = None
        if url is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="perone-demo-"))
            service = stack.enter_context(child_service(Path(folder), port=port))
            url = service.url
        play(stack.enter_context(connect(url, 30, token)), pace)
        if service and keep_running:
            print("\nThe service stays up until Ctrl-C; its data is then removed. Open:")
            for path in (
                "",
                f"?network={TRIAL_ID}&show=trial",
                "docs",
                f"v1/networks/{RADIO_ID}/status",
                "metrics",
            ):
                print(f"  {service.url}/{path}", flush=True)
            with suppress(KeyboardInterrupt):
                service.process.wait()
        elif service:
            print("To see these networks in the console, add --keep-running.")
