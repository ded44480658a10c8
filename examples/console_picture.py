"""Make the README's picture of the console, from made-up traffic. It needs Chromium.

python -m examples.console_picture docs/console.png
"""

import shutil
import sys
import tempfile
from io import BytesIO
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from perone.cli.child import child_service
from perone.client import Client
from perone.simulation.closed_loop import MadeUpTrial


def save_screenshot(url, out):
    """Save the page down to its heat map in the file `out`, with few colours to keep it small."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport={"width": 1240, "height": 900}, device_scale_factor=1.4)
        page.goto(url)
        heat_map = page.locator("#loads").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1240, "height": heat_map["y"] + heat_map["height"] + 10}
        picture = Image.open(BytesIO(page.screenshot(clip=clip, full_page=True))).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        out, optimize=True
    )


def main(out):
    with (
        tempfile.TemporaryDirectory() as folder,
        child_service(Path(folder)) as service,
        Client(service.url) as client,
    ):
        trial = MadeUpTrial()
        client.put_network("made-up-town", trial.document)
        trial.play(client, "made-up-town")
        save_screenshot(f"{service.url}/?network=made-up-town", out)


if __name__ == "__main__":
    main(sys.argv[1])
