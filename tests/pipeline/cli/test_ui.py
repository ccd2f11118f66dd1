"""`okgd ui` and `okgd demo --ui`, run as a user runs them."""

import html
import re
import shlex
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.request import urlopen

from devtools.deployment import wait_until
from tests.pipeline.pages import Parsed

OKGD = [sys.executable, "-m", "okgd"]


@contextmanager
def serving(*arguments, ready):
    """Yield the address in the first line of the log that has `ready`. Afterwards the command must end cleanly."""
    with subprocess.Popen([*OKGD, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield next(re.search(r"http://\S+/", line)[0] for line in process.stderr if ready in line)
        finally:
            process.terminate()
            _, log = process.communicate(timeout=120)
    assert process.returncode == 0 and "Traceback" not in log, log


def get(url):
    with urlopen(url, timeout=60) as answer:
        return answer.read().decode()


def test_the_ui_serves_while_kafka_cannot_be_reached_and_says_so(tmp_path):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{refusing.getsockname()[1]}"
        (config := tmp_path / "okgd.toml").write_text(f'[kafka]\n"bootstrap.servers" = "{address}"\n')
        with serving("ui", "--config", config, "--listen", "127.0.0.1:0", ready="The pages are at") as url:
            wait_until(lambda: "Kafka cannot be read" in get(url))
            assert "check that the brokers run" in get(url) and get(url + "healthz") == "ok\n"


def test_the_demo_leaves_an_incident_open_which_the_command_on_its_page_accepts():
    with serving("demo", "--ui", ready="Ctrl-C") as url:
        wait_until(lambda: "still open" in get(url + "graph?graph=waterworks"))
        link = url + html.unescape(re.search(r'incident\?[^"]*', get(url + "graph?graph=waterworks"))[0])
        wait_until(lambda: re.search(r'class="band" d="M', get(link)))
        _, *command = shlex.split(re.search(r"okgd accept .*?\.toml", Parsed(get(link)).text)[0])
        subprocess.run([*OKGD, *command], check=True, timeout=120)
        wait_until(lambda: "--undo" in get(link))
