"""Users' tables as text: from lines to cells, headings, units and numbers."""
