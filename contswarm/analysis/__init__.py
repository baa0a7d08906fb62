"""The verbs that users call: each picks a defining system and hands it to the loop."""
