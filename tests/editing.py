"""What a user does in the editor's page."""

from playwright.sync_api import expect


def node(page, name):
    return page.locator("#sheet").get_by_role("button", name=name, exact=True)


def centre(page, name):
    page.wait_for_selector("body[aria-busy=false]")
    box = node(page, name).locator(".outline").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def click(page, name):
    page.mouse.click(*centre(page, name))


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()


def field(page, title):
    return page.get_by_role("textbox", name=title, exact=True)


def press(page, title):
    page.get_by_role("button", name=title, exact=True).click()


def save(page):
    press(page, "Save")
    expect(page.locator("#status")).to_contain_text("Saved")
