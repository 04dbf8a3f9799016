"""The front doors: HTTP routes, the web page, the command line and the client."""
