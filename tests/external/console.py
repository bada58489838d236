"""The browser's side of console.sh."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from typing import Any

from playwright.sync_api import Page, expect, sync_playwright

NAME = "<img src=x onerror=alert(1)>/../?a=1&b=%20#\"'é"
MEMO = "=cmd|'/C calc'!A0;@x</td><script>alert(2)</script>\u202e"
ID = "javascript:alert(3)//&index=1"
TAG = "<b>=\"><svg/onload=alert(4)>"

binary, sf, ny, address, other_process, folder = sys.argv[1:]
expect.set_options(timeout=60_000)


def begin(*words: str, at: str = sf) -> subprocess.Popen[str]:
    return subprocess.Popen([binary, f"--endpoint={at}", "--timeout=60s", "--json", *words], stdout=subprocess.PIPE, text=True)


def run(*words: str) -> Any:
    process = begin(*words)
    printed = process.communicate()[0]
    assert process.returncode == 0, words
    return json.loads(printed.splitlines()[-1])


def fill_books() -> None:
    for name in "customers:alice", "shops:grocer", "landlord", NAME:
        run("open", name, "--currency=USD")
    run("tag", "customers:alice", "branch=mission", "tier=gold")
    run("plan", "saver", "--from=2024-01-01", "--rate=4.5%", "--compounding=daily")
    run("enrol", "saver", "--from=2024-01-01", "--prefix=customers:")
    for month in range(1, 5):
        run("deposit", "customers:alice", "3200", f"--date=2024-0{month}-01", "--memo=Salary")
        run("transfer", "customers:alice", "landlord", "1850", f"--date=2024-0{month}-03", "--memo=Rent")
        for day, amount in (9, "214.30"), (17, "168.75"), (24, "301.10"):
            run("transfer", "customers:alice", "shops:grocer", amount, f"--date=2024-0{month}-{day:02}", f"--tag=order={month}{day:02}")
        run("accrue", "saver", f"--through=2024-0{month}-28")
    run("hold", "customers:alice", "60", "--to=shops:grocer", "--id=card-7731")
    run("tag", NAME, TAG)
    for _ in range(55):
        run("deposit", NAME, "10")
    run("transfer", NAME, "landlord", "25", "--id", ID, "--memo", MEMO, "--tag", TAG)
    run("refund", ID, "5", "--memo", MEMO)


def look(page: Page, name: str) -> None:
    """Checks that users' text has made no element and no wide page, and saves screenshots."""
    expect(page.locator("body script, img, main b, svg[onload], a[href^=javascript]")).to_have_count(0)
    for width, size in ("narrow", 375), ("wide", 1280):
        page.set_viewport_size({"width": size, "height": 860})
        assert page.locator("html").evaluate("it => it.scrollWidth") <= size, f"{name} is too wide"
        page.screenshot(path=f"{folder}/{name}-{width}.png")


def search(page: Page, text: str) -> None:
    page.get_by_role("searchbox").fill(text)
    page.get_by_role("button", name="Search").click()
    expect(page.locator("h1")).to_have_text(text)


def visit_an_account(page: Page) -> None:
    search(page, "customers:")
    page.get_by_role("link", name="customers:alice").click()
    expect(page.locator("#facts")).to_contain_text(run("balance", "customers:alice")["balance"])
    expect(page.locator("#chart figcaption")).to_contain_text("the last 24 entries")
    look(page, "account")
    page.locator("#interest").click()
    expect(page.locator("#spans tbody tr").first).to_contain_text("4.5%")
    look(page, "interest")
    page.go_back()
    page.get_by_label("From").and_(page.locator("input")).fill("2024-04-01")
    page.get_by_role("button", name="Show").click()
    expect(page.locator("#statement tbody tr")).to_have_count(6)
    page.locator("#holds").get_by_role("link", name="card-7731").click()
    expect(page.locator("#holds tbody")).to_contain_text("open")


def follow_hostile_text(page: Page) -> None:
    search(page, TAG)
    expect(page.locator("#tagged")).to_contain_text(MEMO)
    look(page, "search")
    page.locator("#by-tag").get_by_role("link", name=NAME).click()
    expect(page.locator("h1")).to_have_text(NAME)
    look(page, "hostile")
    with page.expect_download() as begun:
        page.get_by_role("button", name="Download CSV").click()
    assert begun.value.suggested_filename.startswith("statement-_img_src_x")
    with open(begun.value.path(), encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[-1]["balance"], rows[-2]["id"]) == (57, "530.00", ID), rows[-2:]
    assert rows[-1]["memo"] == "'" + MEMO.replace("|'", "|''").replace(";@", ";'@"), rows[-1]
    page.get_by_role("link", name="Earlier entries").click()
    expect(page.locator("#statement tbody tr")).to_have_count(7)

    search(page, ID)
    page.locator("#by-id td.number a").click()
    expect(page.locator("#postings tbody tr")).to_have_count(2)
    expect(page.locator("#facts")).to_contain_text("Refunded5.00")
    look(page, "entry")
    page.locator("#sequels td.number a").click()
    expect(page.locator(".lead")).to_contain_text("refund 5")
    page.locator("#facts").get_by_role("link", name=ID).click()
    expect(page.locator(".lead")).to_contain_text("transfer 25")
    page.goto(address + "account?name=%3Cb%3Enobody")
    expect(page.locator("#error")).to_have_text("there is no account <b>nobody")
    look(page, "error")


def find_a_race(page: Page) -> None:
    """Races two updates until the ledger says that they were concurrent."""
    for attempt in range(200):
        ids = [f"{site}-{attempt}" for site in ("sf", "ny")]
        racers = [begin("deposit", "landlord", "1", "--id", id, at=at) for id, at in zip(ids, (sf, ny))]
        assert [racer.wait() for racer in racers] == [0, 0]
        is_race = run("why", *ids)["relation"] == "concurrent"
        page.goto(f"{address}entry?id={ids[0]}")
        expect(page.locator("#races tbody tr")).to_have_count(int(is_race))
        if is_race:
            expect(page.locator("#races")).to_contain_text("On one of the same accounts")
            page.locator("#races td.number a").click()
            expect(page.locator("#facts")).to_contain_text(ids[1])
            return
    sys.exit("no two updates have raced")


fill_books()
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    page = browser.new_page()
    trouble: list[str] = []
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    page.on("console", lambda message: None if "404" in message.text else trouble.append(message.text))
    page.on("request", lambda it: None if it.url.startswith((address, "data:")) and it.method == "GET" else trouble.append(it.url))

    page.goto(address)
    page.locator("#accounts").get_by_role("link", name=NAME).click()
    expect(page.locator("h1")).to_have_text(NAME)
    visit_an_account(page)
    follow_hostile_text(page)
    page.get_by_role("link", name="Trial balance").click()
    expect(page.locator("#sums tbody td").nth(4)).to_have_text("0.00")
    look(page, "totals")
    page.get_by_role("link", name="shops").click()
    expect(page.locator("#accounts tbody tr")).to_have_count(1)
    page.get_by_role("link", name="Entries", exact=True).click()
    look(page, "entries")
    page.get_by_role("link", name="Earlier entries").click()
    expect(page.locator("#entries tbody tr").first).to_contain_text("open customers:alice")
    find_a_race(page)

    expect(page.locator("#behind")).to_have_count(0)
    os.kill(int(other_process), signal.SIGSTOP)
    page.goto(address + "account?name=landlord")
    expect(page.locator("#behind")).to_be_visible()
    assert not trouble, trouble

print("the console leads from page to page, and users' text stays text")
