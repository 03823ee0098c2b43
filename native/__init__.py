"""Loops that run for each record or packet, in Rust.

Loading the extension registers the submodules that the `.pyi` files here describe.
"""

from wiresift.native._core import BatchError, MissingSchemaError

__all__ = ["BatchError", "MissingSchemaError"]
