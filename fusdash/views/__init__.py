"""What pages and download routes both need: a visitor's data, ready to show. Nothing here knows Dash."""
