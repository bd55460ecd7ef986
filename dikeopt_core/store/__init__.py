"""The store: a folder of reusable results and of published runs, safe to share between runs."""


class PlainFailure(Exception):
    """A file or a server is at fault, and the text says all that there is to say."""
