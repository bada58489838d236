"""The browser's side of page.sh."""

import os
import shutil
import signal
import subprocess
import sys
from xml.etree import ElementTree

from playwright.sync_api import expect, sync_playwright

MARKUP = "</text></svg><script>alert(1)</script><img src=x onerror=alert(2)>&amp;"

binary, address, own_process, other_process, folder = sys.argv[1:]
expect.set_options(timeout=60_000)


def lockstep(*words: str) -> subprocess.Popen[str]:
    return subprocess.Popen([binary, "--timeout=60s", *words], stdout=subprocess.PIPE, text=True)


with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    trouble: list[str] = []
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: None if request.url.startswith(address) else trouble.append(request.url))

    page.goto(address)
    expect(page.locator("#verdict")).to_have_text("Ready")
    expect(page.locator("#nodes")).to_contain_text("±")
    assert lockstep("transfer", "alice", "bob", "25", "--memo", MARKUP).wait() == 0
    for _ in ("as the script has swapped it in", "as the replica has written it"):
        expect(page.locator("#entries")).to_contain_text(MARKUP)
        expect(page.locator("#diagram")).to_contain_text(MARKUP[:20])
        expect(page.locator("main script, main img")).to_have_count(0)
        page.reload()
    expect(page.locator("#accounts tr", has_text="bob")).to_contain_text("25.00")
    page.screenshot(path=f"{folder}/healthy.png", full_page=True)

    os.kill(int(other_process), signal.SIGSTOP)
    waiting = [lockstep("deposit", "bob", "1", "--memo", MARKUP)]
    expect(page.locator("#queue")).to_contain_text(MARKUP)
    waiting.append(lockstep("interest", "alice", "2%"))
    expect(page.locator("#verdict")).to_have_text("Waiting for ldn")
    expect(page.locator("#queue tbody .ack")).to_have_text(["✓", "✓", "○", "○", "○", "○"])
    expect(page.locator("#diagram text", has_text="pending")).to_have_count(2)
    page.screenshot(path=f"{folder}/stalled.png", full_page=True)
    os.kill(int(other_process), signal.SIGCONT)
    assert [process.wait() for process in waiting] == [0, 0]
    expect(page.locator("#queue")).to_contain_text("Empty")
    assert not trouble, trouble

    diagram = lockstep("diagram").communicate()[0]
    assert MARKUP[:20] in "".join(ElementTree.fromstring(diagram).itertext())
    os.kill(int(own_process), signal.SIGTERM)
    expect(page.locator("#lost")).to_be_visible()

print("the page follows the cluster, and a memo stays text")
