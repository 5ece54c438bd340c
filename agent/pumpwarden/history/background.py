"""The former home of these names."""

from pumpwarden.threads import DISK, in_own_thread, on_disk

__all__ = ["DISK", "in_own_thread", "on_disk"]
