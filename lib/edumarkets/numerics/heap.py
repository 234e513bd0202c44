"""Let large temporary arrays reuse each other's memory."""

NEARLY_THE_LIMIT = 32_000_000


def keep_freed_memory() -> None:
    """On Linux, memory freed above a small size goes back to the system, and is slow to get again.

    The C library raises that size to the largest block freed so far, up to 32 MiB. So one such
    block, which is never touched, spares an iteration a page fault for every page that it uses.
    """
    bytes(NEARLY_THE_LIMIT)
