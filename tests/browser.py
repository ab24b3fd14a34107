"""Opening a report in Chromium."""

import html
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

# A frame sets the width exactly; a headless window cannot be as narrow as a phone.
_FRAME = """<!DOCTYPE html><iframe src="{source}" width="{width}" height="800"></iframe><pre></pre>
<script>onload = () => setTimeout(() => {{
  const page = frames[0].document;
  document.querySelector("pre").textContent = JSON.stringify({{
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => image.naturalWidth),
    links: [...page.querySelectorAll("article a")].map(link => link.href),
    captions: [...page.querySelectorAll("figure")].map(figure => figure.innerText),
    requests: frames[0].performance.getEntriesByType("resource").map(entry => entry.name),
    navigation: (frames[0].scrollTo(0, 3000),
      page.querySelector("nav")?.getBoundingClientRect().top),
    top: Object.fromEntries([...page.querySelectorAll("h3")].reverse().map(
      title => [title.innerText, title.getBoundingClientRect().top + frames[0].scrollY])),
  }});
}}, 1000)</script>"""
_FLAGS = (
    *("--headless", "--disable-gpu", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *(["--no-sandbox"] if os.geteuid() == 0 else []),  # Chromium refuses root without it
    "--virtual-time-budget=3000",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    *("--allow-file-access-from-files", "--enable-logging=stderr", "--dump-dom"),
)


def opened(chromium, report, width, query=""):
    """What the page is like at that width, and what it wrote to the console."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        frame = Path(folder, "frame.html")
        frame.write_text(_FRAME.format(source=report.as_uri() + query, width=width))
        command = [chromium, *_FLAGS, f"--user-data-dir={folder}/profile", frame.as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    facts = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", done.stdout)[1]))
    return facts | {"console": [line for line in done.stderr.splitlines() if "CONSOLE" in line]}


def require_sound(chromium, report):
    """At a laptop's and a phone's width."""
    for width in (1280, 375):
        page = opened(chromium, report, width)
        assert (page["console"], page["requests"], page["overflow"]) == ([], [], 0)
        assert page["images"] and all(page["images"])
        assert all(len(caption.split()) >= 8 for caption in page["captions"])
        assert max(page["top"]["Found"], page["top"]["Needs attention"]) < 800
        assert page["navigation"] == 0
