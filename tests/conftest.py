"""The order of the tests, and the fixtures that more than one file of them needs."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

# These take longest, so no worker should be left with one at the end. The first two run no
# kernel, so the other workers have compiled those by the time that they are wanted.
LONGEST = ["test_real_site", "test_course_box", "test_packaging", "test_explorers"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    def place(item):
        if item.path.stem in LONGEST:
            return LONGEST.index(item.path.stem)
        return len(LONGEST) + (not item.get_closest_marker("slow"))

    for item in items:
        if "page" in item.fixturenames:
            item.add_marker("slow")
    items.sort(key=place)


@pytest.fixture
def yahoo(monkeypatch):
    """Put made-up prices behind the real `yfinance.download`, in place of the network."""
    days = pd.bdate_range("2003-01-01", "2013-12-31", tz="America/New_York", name="Date")
    returns = np.random.default_rng(0).normal(0, 0.01, len(days))
    market = SimpleNamespace(adjusted=pd.Series(np.exp(returns.cumsum()), days), failure=None)

    class Ticker:
        _price_history = None

        def __init__(self, ticker):
            pass

        def history(self, start, end, auto_adjust, **_):
            """The dates and columns of yfinance's `PriceHistory.history`."""
            if market.failure:
                raise market.failure
            stop = pd.Timestamp(end or "2014-01-01", tz=days.tz)
            first = pd.Timestamp(start, tz=days.tz) if start else stop - pd.DateOffset(months=1)
            adjusted = market.adjusted[(first <= days) & (days < stop)]
            close = adjusted if auto_adjust else 2 * adjusted
            table = pd.DataFrame(dict.fromkeys(["Open", "High", "Low", "Close"], close))
            return table.assign(Volume=1000, **({} if auto_adjust else {"Adj Close": adjusted}))

    monkeypatch.setattr("yfinance.multi.Ticker", Ticker)
    return market


@pytest.fixture
def page():
    """A page in headless Chromium that can reach nothing but this machine."""
    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    chromium = next(filter(None, found), None)
    if chromium is None:
        pytest.skip("the browser tests need chromium on PATH")
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 1280, "height": 1000})
        page.set_default_timeout(120_000)
        yield page
        browser.close()
