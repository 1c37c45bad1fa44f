"""A real Mosquitto on loopback, set up as `docs/mqtt.md` says."""

import getpass
import socket
import subprocess
from contextlib import contextmanager, suppress

from tests.support.gateway import eventually, free_port
from tests.support.needs import program

ACL = """\
user gateway
topic read stillwatch/v1/+/accel
topic write stillwatch/v1/+/ack

pattern write stillwatch/v1/%u/accel
pattern read stillwatch/v1/%u/ack
"""


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


@contextmanager
def mosquitto(folder, passwords, rules=ACL):
    """Yield the port of a broker that knows these user names and passwords."""
    port, logins, acl, config = free_port(), folder / "logins", folder / "acl", folder / "conf"
    logins.write_text("".join(f"{name}:{secret}\n" for name, secret in passwords.items()))
    subprocess.run([program("mosquitto_passwd", "mosquitto"), "-U", logins], check=True)
    acl.write_text(rules)
    config.write_text(
        f"listener {port} 127.0.0.1\npassword_file {logins}\nacl_file {acl}\n"
        f"user {getpass.getuser()}\nlog_dest none\n"
    )
    with subprocess.Popen([program("mosquitto", "mosquitto"), "-c", config]) as process:
        try:
            eventually(lambda: is_listening(port))
            yield port
        finally:
            process.terminate()
