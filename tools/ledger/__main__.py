"""Print the replication ledger: `python -m tools.ledger`."""

import sys

from .entries import compile_ledger
from .register import LedgerError
from .render import as_text

if __name__ == "__main__":
    try:
        print(as_text(compile_ledger()))
    except LedgerError as error:
        sys.exit(str(error))
