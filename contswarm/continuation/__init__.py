"""The arclength loop. It sees a defining system only through `protocol`."""
