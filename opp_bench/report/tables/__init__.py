"""Tables, rankings and their footnotes."""
