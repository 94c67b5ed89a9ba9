"""The error that users can act on."""


class InputError(ValueError):
    """A bad input file or setting. The message names the file or setting and the cause.

    Examples
    --------
    >>> from peplik.jobs import InputError, search
    >>> try:
    ...     search("absent.mzML", fasta="absent.fasta", out="results")
    ... except InputError as error:
    ...     print(error)
    absent.mzML: cannot be read: No such file or directory
    """
