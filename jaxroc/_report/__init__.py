"""Text, HTML and figures, drawn from results' public members."""
