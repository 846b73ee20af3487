import threading
from queue import Queue

import httpx
import pytest
from desks import fits

import bayes_splinedcs as sd
from bayes_splinedcs.service.guard import Policy
from bayes_splinedcs.service.server import Service, bound


@pytest.fixture
def serving(tmp_path):
    """A client of the real server, which runs in a thread and always on loopback."""
    running = []

    def start(fit=None, clock="feed", **policy):
        desk, address = sd.Desk(fit or fits(), tmp_path, clock=clock, paths=32), Queue()
        service = Service(desk, Policy(**policy), address.put)
        thread = threading.Thread(target=service.serve_on, args=[bound("127.0.0.1", 0)])
        thread.start()
        running.append((service, thread))
        return httpx.Client(base_url=address.get(timeout=60), timeout=60, trust_env=False)

    yield start
    for service, thread in running:
        service.stopping.set()
        service.should_exit = True
        thread.join()
        service.desk.close()


@pytest.fixture
def tab(browser, serving):
    """Opens a service's page in a new tab of one window. No tab may fail, or ask another host."""
    window = browser.new_context(viewport={"width": 1024, "height": 768})
    faults, services, fetched = [], set(), []
    window.on("weberror", lambda failure: faults.append(failure.error))
    window.on("request", lambda request: fetched.append(request.url))

    def open_page(client):
        services.add(str(client.base_url))
        page = window.new_page()
        page.goto(str(client.base_url))
        return page

    yield open_page
    window.close()  # before `serving` stops
    assert faults == []
    assert [url for url in fetched if not url.startswith((*services, "blob:"))] == []
