"""The replication ledger: a Sphinx extension, which `python -m tools.ledger` prints as text."""

from .extension import setup

__all__ = ["setup"]
