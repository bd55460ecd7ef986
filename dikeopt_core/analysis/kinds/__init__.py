"""One module for each analysis: its tables, its description and its notebook function."""
