"""The `init` command, which writes an example case or one around a user's network. See init.py."""
