"""The web server: the app factory, upload routes, accounts and guards."""
