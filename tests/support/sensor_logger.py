"""Messages as the Sensor Logger app pushes them."""

import json

import numpy as np

PHONE = {"name": "location", "time": 1772463600000000000, "values": {"latitude": 59.912345}}


def push(samples, message_id, one_g=1, session="session-1"):
    gravity = np.array([0, 0.5, np.sqrt(0.75)])
    names = [f"{part}{axis}" for part in ("acceleration", "gravity") for axis in "XYZ"]
    readings = [
        {
            "name": "wrist motion",
            "time": t_ns,
            "values": dict(
                zip(names, (one_g * np.r_[xyz - gravity, gravity]).tolist(), strict=True)
            ),
        }
        for t_ns, xyz in zip(samples.t_ns.tolist(), samples.xyz, strict=True)
    ]
    phone = [PHONE, {"name": "accelerometer", "time": PHONE["time"], "values": {"x": 9, "y": 9}}]
    message = {"messageId": message_id, "sessionId": session, "deviceId": "phone"}
    return json.dumps(message | {"payload": phone + readings[::-1]}).encode()
