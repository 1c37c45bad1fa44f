import subprocess
import sys

# Each would take tens of megabytes from a small computer, and live scoring needs none of them.
HEAVY = {"pyarrow", "scipy.optimize", "scipy.stats", "plotly", "sklearn", "torch", "psycopg"}


def test_a_gateway_starts_without_the_heavy_libraries():
    code = (
        "import sys, stillwatch.main, stillwatch_server.serving, stillwatch_server.app as app; "
        "app.find_sections(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "stillwatch_server.clinic.pages" in loaded
    assert HEAVY.isdisjoint(loaded), HEAVY.intersection(loaded)
