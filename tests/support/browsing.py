"""What the tests of the report do in a browser."""

from contextlib import contextmanager

import numpy as np

from jaxdelay._data.clocks import modified_julian_dates


@contextmanager
def opened(browser, path, zone="UTC"):
    """Fails afterwards if the page logged an error, asked a network, or ran a user's text."""
    page, faults = browser.new_page(timezone_id=zone), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda sent: sent.url.startswith("file:") or faults.append(sent.url))
    page.goto(path.as_uri())
    yield page
    assert not faults and page.evaluate("window.hacked") is None
    page.close()


def drawn(page, image):
    """The MJD and the height of an image's points, once the next frame is drawn."""
    page.evaluate("new Promise(requestAnimationFrame)")
    find = "name => document.getElementById('curves').data.find(trace => trace.meta === name)"
    trace = page.evaluate(find, f"image {image}")
    return modified_julian_dates(np.array(trace["x"], "datetime64[ms]")), np.array(trace["y"])


def centre(element):
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
