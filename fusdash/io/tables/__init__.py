"""Tables as people save them: their text, their cells, and what their columns mean."""
