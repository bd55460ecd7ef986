"""The Great Expectations suites, built from the checks that the core declares."""

import os

os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
