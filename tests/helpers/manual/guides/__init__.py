"""What one guide needs of the test of the manual. Every module in this folder is found by itself.

A module may define any of these:

    WRITERS          for each file that the guide names, a function of that name and of the command
    SPELT_OUT        for an entry of a "Give" table that leans on its sentence, the whole option
    AFTER_FRAGMENTS  for a page, Python that checks what its `py` blocks have made
    AFTER_PROGRAMS   the same for its `python` blocks
    singular_values(source, options)  all that a command should find; None if it is another guide's
    check(source, options, printed)   checks a command in place of the usual check, and returns
                                      True; False if it is another guide's

`options` are the parsed flags as a dictionary. A module's writer of a name replaces the one in
`inputs.py`, which the manuals of the releases also use.
"""

import functools
import importlib
import pkgutil


@functools.cache
def _modules():
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    return [importlib.import_module(f"{__name__}.{name}") for name in names]


def table(name):
    """The dictionaries of this name, merged. No two guides may have the same key."""
    merged = {}
    for module in _modules():
        own = getattr(module, name, {})
        assert not own.keys() & merged.keys(), f"{module.__name__} repeats a key of {name}"
        merged |= own
    return merged


def functions(name):
    return [getattr(module, name) for module in _modules() if hasattr(module, name)]
