"""Model objects in, Plotly figures out. Figures are plain dicts: validating them costs more than drawing."""
