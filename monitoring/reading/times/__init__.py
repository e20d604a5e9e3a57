"""From time stamps as written to intervals in a time zone."""
