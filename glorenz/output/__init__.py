"""Tables and figures in general: formats, escaping and style. Knows nothing of their subject."""
