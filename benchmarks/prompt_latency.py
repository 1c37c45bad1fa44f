"""Times a prompt from the watch's frame to an open page in Chromium, beside loading that page."""

import statistics
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import stillwatch
from benchmarks.measuring import options
from tests.support.browser import chromium, new_page
from tests.support.days import of_type, replayed, simulated
from tests.support.gateway import Device, Serve, frames, run_json
from tests.support.web import sign_in_link

CHILDREN = 8
FRAME_S = 10
SHOWN_AT_MS = """() => new Promise((resolve) => {
  const look = () =>
    document.querySelector(".question") ? resolve(Date.now()) : setTimeout(look, 5);
  look();
})"""


def episode():
    """Return the frames of a simulated noon, and the number of the first after its prompt."""
    start = (datetime.now(UTC) - timedelta(days=1)).replace(
        hour=12, minute=0, second=0, microsecond=0
    )
    day = simulated(start.isoformat(), ("calm", 40), ("restless", 12))
    prompt = of_type(stillwatch.Prompt, replayed(day))[0]
    payloads = frames(day.xyz, day.t_ns[0], day.rate_hz, FRAME_S)
    return payloads, int((prompt.at - start).total_seconds()) // FRAME_S


def measure(serve, page, login, child_id, payloads, last):
    with Device(serve.mqtt_port, login) as watch:
        watch.deliver(payloads[: last - 1])
        began_s = time.time()
        page.goto(f"{serve.url}/children/{child_id}/prompts")
        load_s = time.time() - began_s
        time.sleep(0.09 * child_id)  # meet the page at every point of its cycle
        assert not page.locator(".question").count()
        sent_s = time.time()
        watch.publish(payloads[last - 1 : last + 1])
        return page.evaluate(SHOWN_AT_MS) / 1000 - sent_s, load_s


def main():
    children = 2 if options(__doc__).parse_args().quick else CHILDREN
    with tempfile.TemporaryDirectory() as folder, Serve(Path(folder) / "data") as serve:
        roster = Path(folder) / "roster.csv"
        rows = (f"child {n},watch{n},UTC,Simulated\n" for n in range(children))
        roster.write_text("wearer,device,tz,consent\n" + "".join(rows))
        logins = run_json("enroll", roster, "--data", serve.folder)
        serve.start()
        with chromium() as browser:
            page, sent = new_page(browser), episode()
            page.goto(sign_in_link(serve))
            times = [measure(serve, page, each, n, *sent) for n, each in enumerate(logins, 1)]
    for name, seconds in zip(("frame to page", "page load"), zip(*times, strict=True), strict=True):
        print(f"{name}: median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s")


if __name__ == "__main__":
    main()
