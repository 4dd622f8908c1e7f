"""Ways to run the command, and to wait for what it does."""

import time

from paired._cli.main import main


def annotate(*inputs, output, rows=100, options=()):
    words = ["annotate", *inputs, "-o", output, "--chunk-rows", rows, "--offline", "-q", *options]
    return main(list(map(str, words)))


def finished_parts(output):
    return sorted(output.with_name(f".{output.name}.parts").glob("*/[!.]*.json"))


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.01)
