"""One worker's figures, for `/metrics`."""

from prometheus_client import Counter, Gauge

records = Counter("stillwatch_hub_records", "Records taken in, repeats included.")
messages = Counter("stillwatch_hub_messages", "Messages taken in, repeats included.")
refused = Counter("stillwatch_hub_refused_messages", "Messages that were set aside.")
waiting = Gauge("stillwatch_hub_waiting_messages", "Messages in the cluster, not yet stored.")
lag = Gauge("stillwatch_hub_lag_seconds", "How long the last messages stored had waited.")
storing = Gauge("stillwatch_hub_storing", "1 while the cluster and the database both answer.")
