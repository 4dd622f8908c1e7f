"""Run by each Python process that the tests start."""

import loopback_only

loopback_only.install()
