"""Exact allocation, risk and issuer selection for corporate bond portfolios with correlated defaults.

Names are imported when first used, so that the command starts without loading a numerical library. They are
listed in __init__.pyi.
"""

__version__ = "0.3.0"


def _attach() -> None:
    """Put off until a name is asked for, as the command can answer Ctrl-C only once this module has loaded."""
    import lazy_loader

    hooks = "__getattr__", "__dir__", "__all__"
    globals().update(zip(hooks, lazy_loader.attach_stub(__name__, __file__), strict=True))


def __getattr__(name: str) -> object:
    _attach()
    return globals()[name] if name == "__all__" else __getattr__(name)


def __dir__() -> list[str]:
    _attach()
    return __dir__()
