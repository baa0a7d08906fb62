"""From equations to compiled code. Nothing here knows about continuation."""
