"""The front ends in a browser: a page from our own server, and a widget in a notebook."""
